//! The values that flags take.

use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Error, Result, anyhow, bail, ensure};
use datapath::{BitRate, PortConfig, QueueConfig};
use dpdk::Device;
use flow::{PortNo, Pps, QueueId, Tier};
use ofagent::tables::Pin;

/// CPUs as Linux lists them: `2-4,7`.
#[derive(Clone, Debug, PartialEq)]
pub struct CpuList(pub Vec<usize>);

impl FromStr for CpuList {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let cpu =
            |text: &str| text.trim().parse::<u16>().context("expected CPUs such as 1 or 2-4,7");
        let mut cpus = Vec::new();
        for range in text.split(',') {
            let (first, last) = range.split_once('-').unwrap_or((range, range));
            ensure!(cpu(first)? <= cpu(last)?, "the range {range} runs backwards");
            for cpu in (cpu(first)?..=cpu(last)?).map(usize::from) {
                ensure!(!cpus.contains(&cpu), "CPU {cpu} is given twice");
                cpus.push(cpu);
            }
        }
        Ok(Self(cpus))
    }
}

pub fn port(text: &str) -> Result<(PortNo, Device)> {
    let (number, device) = numbered(text, "1=eth1")?;
    Ok((number, device.parse()?))
}

pub fn port_number(text: &str) -> Result<PortNo> {
    let number = match text.trim() {
        name if name.eq_ignore_ascii_case("local") => Some(PortNo::LOCAL),
        digits => digits.parse().ok().map(PortNo),
    };
    number.filter(|number| number.is_device()).context("expected a port number from 1, or LOCAL")
}

pub fn port_rate(text: &str) -> Result<(PortNo, BitRate)> {
    let (number, rate) = numbered(text, "2=100M")?;
    Ok((number, bit_rate(rate)?))
}

pub fn queue(text: &str) -> Result<(PortNo, QueueConfig)> {
    let (number, rest) = numbered(text, "2=1,min=10M,max=50M")?;
    Ok((number, queue_of_port(rest)?))
}

/// A queue without its port's number: `1,min=10M,max=50M`.
pub fn queue_of_port(text: &str) -> Result<QueueConfig> {
    let mut parts = text.split(',').map(str::trim);
    let id =
        parts.next().and_then(|id| id.parse().ok()).map(QueueId).filter(|id| *id != QueueId::ALL);
    let id = id.context("expected the queue's number before its rates, as in 1,max=50M")?;
    let mut queue = QueueConfig { id, min_rate: None, max_rate: None };
    for part in parts {
        match part.split_once('=') {
            Some(("min", rate)) if queue.min_rate.is_none() => {
                queue.min_rate = Some(bit_rate(rate)?)
            }
            Some(("max", rate)) if queue.max_rate.is_none() => {
                queue.max_rate = Some(bit_rate(rate)?)
            }
            _ => bail!("unexpected `{part}`; a queue takes min=RATE and max=RATE, once each"),
        }
    }
    ensure!(queue.max_rate.is_none() || queue.min_rate <= queue.max_rate, "min is above max");
    Ok(queue)
}

/// Gives a port one more output queue.
pub fn add_queue(port: &mut PortConfig, queue: QueueConfig) -> Result<()> {
    let is_new = port.queues.iter().all(|earlier| earlier.id != queue.id);
    ensure!(is_new, "queue {} of port {} is given twice", queue.id, port.number);
    port.queues.push(queue);
    Ok(())
}

pub fn pin(text: &str) -> Result<Pin> {
    let (tier, filter) = text.split_once('=').unwrap_or((text, ""));
    let is_it = |own: &Tier| own.name().eq_ignore_ascii_case(tier.trim());
    let tier = [Tier::Tcam, Tier::Software].into_iter().find(is_it);
    let tier =
        tier.context("expected tcam or software, then `=` and a filter: tcam=table=0,arp")?;
    Ok(Pin { tier, filter: openflow::syntax::filter(filter)? })
}

pub fn dpid(text: &str) -> Result<u64> {
    let digits = text.strip_prefix("0x").unwrap_or(text).replace(':', "");
    u64::from_str_radix(&digits, 16).context("expected up to 16 hexadecimal digits")
}

pub fn seconds(text: &str) -> Result<Duration> {
    let span = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    span.context("expected a number of seconds, such as 10 or 0.5")
}

pub fn pps(text: &str) -> Result<Pps> {
    scaled(text).map(Pps).context("expected packets per second, such as 400, 10k or 1.5M")
}

/// A rate to send at.
pub fn rate(text: &str) -> Result<Pps> {
    let rate = scaled(text).filter(|rate| (0.01..=1e10).contains(rate));
    rate.map(Pps).context("expected a rate above zero, such as 400, 10k or 1.5M")
}

/// A time to send or wait for.
pub fn span(text: &str) -> Result<Duration> {
    let span = seconds(text).ok().filter(|span| (0.001..=604_800.0).contains(&span.as_secs_f64()));
    span.context("expected a number of seconds, from 0.001 to a week")
}

pub fn time(text: &str) -> Result<Duration> {
    let nanoseconds = report::units::parse_time(text).filter(|time| *time >= 1.0);
    let time = nanoseconds.map(|time| Duration::from_nanos(time as u64));
    time.context("expected a time with its unit, such as 50us or 2ms")
}

pub fn count(text: &str) -> Result<u32> {
    let is_whole = |number: &f64| (number - number.round()).abs() < 1e-6;
    let count = scaled(text).filter(|count| (1.0..=1e9).contains(count)).filter(is_whole);
    count
        .map(|count| count.round() as u32)
        .context("expected a count from 1, such as 500, 10k or 1M")
}

pub fn percent(text: &str) -> Result<f64> {
    let percent = text.trim().trim_end_matches('%').parse().ok();
    percent.filter(|percent| (0.0..=100.0).contains(percent)).context("expected 0 to 100")
}

pub fn share(text: &str) -> Result<f64> {
    let share = text.parse().ok().filter(|share| *share > 0.0 && *share <= 1.0);
    share.context("expected a number above 0 and at most 1, such as 0.95")
}

pub fn bit_rate(text: &str) -> Result<BitRate> {
    let rate = scaled(text).filter(|bits| *bits >= 1.0).map(|bits| BitRate(bits as u64));
    rate.context("expected bits per second, such as 500k, 100M or 2.5G")
}

/// A number that is not negative, and may end in k, M or G.
fn scaled(text: &str) -> Option<f64> {
    report::units::parse(text).filter(|number| *number >= 0.0)
}

/// Splits `PORT=REST`.
fn numbered<'a>(text: &'a str, example: &str) -> Result<(PortNo, &'a str)> {
    let expected = || anyhow!("expected a port number from 1, or LOCAL, then `=`, as in {example}");
    let (number, rest) = text.split_once('=').ok_or_else(expected)?;
    Ok((port_number(number).map_err(|_| expected())?, rest.trim()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cpu_list_expands_ranges_and_refuses_repeats() {
        assert_eq!("2-4,7".parse::<CpuList>().unwrap().0, [2, 3, 4, 7]);
        for bad in ["", "4-2", "1,1", "0x3", "1-"] {
            assert!(bad.parse::<CpuList>().is_err(), "{bad}");
        }
    }

    #[test]
    fn a_queue_takes_scaled_rates() {
        let (min_rate, max_rate) = (Some(BitRate(500_000)), Some(BitRate(2_500_000_000)));
        let expected = (PortNo(2), QueueConfig { id: QueueId(7), min_rate, max_rate });
        assert_eq!(queue("2=7,min=500k,max=2.5G").unwrap(), expected);
        for bad in
            ["2", "0=1", "2=x", "2=1,max=0", "2=1,min=2M,max=1M", "2=1,top=1M", "2=1,max=inf"]
        {
            assert!(queue(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_datapath_id_is_hexadecimal_in_any_usual_spelling() {
        for text in ["1a", "0x1A", "000000000000001a", "00:00:00:00:00:00:00:1a"] {
            assert_eq!(dpid(text).unwrap(), 26);
        }
    }
}
