//! Why a packet was not sent.

macro_rules! reasons {
    ($(#[doc = $doc:literal] $reason:ident $name:literal,)*) => {
        /// The cause of a drop. Every packet that is not sent has exactly one.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum DropReason {
            $(#[doc = $doc] $reason,)*
        }

        impl DropReason {
            /// Every reason.
            pub const ALL: [DropReason; [$($name),*].len()] = [$(DropReason::$reason),*];

            /// The reason's key in reports.
            pub const fn name(self) -> &'static str {
                match self {
                    $(DropReason::$reason => $name,)*
                }
            }

            /// What it says of the packet, in a sentence.
            pub fn meaning(self) -> &'static str {
                match self {
                    $(DropReason::$reason => $doc.trim(),)*
                }
            }
        }
    };
}

reasons! {
    /// No rule matched, not even a table-miss rule.
    TableMiss "table_miss",
    /// The rules or groups that it met sent it nowhere.
    NoOutput "no_output",
    /// A meter's drop band.
    Meter "meter",
    /// A TTL could not be lowered.
    TtlExpired "ttl_expired",
    /// It is an IP fragment, and the controller asked for those to be dropped.
    Fragment "fragment",
    /// It is shorter than an Ethernet header.
    Runt "runt",
    /// Its input port is down or set not to receive.
    NoReceive "no_receive",
    /// Its output port is down or set not to forward.
    NoForward "no_forward",
    /// Its output port does not exist.
    NoSuchPort "no_such_port",
    /// Its output port is its input port, which only `in_port` may name.
    SamePort "same_port",
    /// No bucket of its group was live.
    NoLiveBucket "no_live_bucket",
    /// Its actions and groups make more copies, or visit more buckets, than one packet may.
    TooManyBuckets "too_many_buckets",
    /// It met a table-miss rule, and its input port is set to send no packet-in.
    NoPacketIn "no_packet_in",
    /// The queue to the agent was full.
    ControllerQueueFull "controller_queue_full",
    /// An output queue, or the queue to the lcore that serves the port, was full.
    QueueFull "queue_full",
    /// The queue of the modelled software table was full.
    SoftwareQueueFull "software_queue_full",
    /// It was held, and no rule came for it in time.
    HoldExpired "hold_expired",
    /// It was to be held, and too many others were.
    HoldFull "hold_full",
    /// The driver or the kernel did not take it.
    TransmitFull "transmit_full",
    /// It is longer than its output port's MTU allows.
    TooLong "too_long",
    /// No buffer was free for a copy.
    NoBuffer "no_buffer",
    /// Its buffer had no room for another header.
    NoHeadroom "no_headroom",
    /// It was still queued when the switch stopped.
    Shutdown "shutdown",
}
