//! A switch's answers, for a terminal.

use report::Column::{Number, Text};
use report::Table;
use report::units::{bytes, count, quantity, share};
use switch::explain::{self, Drops, Outcome, Port, Rule, Step, Trace};

pub fn rules(rules: Vec<Rule>) -> String {
    let mut reasons: Vec<_> =
        rules.iter().map(|rule| [rule.reason.clone(), rule.why.clone()]).collect();
    reasons.sort();
    reasons.dedup();
    let columns = [
        Number("table"),
        Number("priority"),
        Text("tier"),
        Text("reason"),
        Number("rate"),
        Number("packets"),
        Text("rule"),
    ];
    let rows = rules.iter().map(|rule| {
        let rate =
            if rule.inactive { "inactive".into() } else { quantity(rule.rate_pps, Some("pps")) };
        let cover = if rule.has_cover() && rule.reason != "arriving" { "+cover" } else { "" };
        let (table, priority) = (rule.table.to_string(), rule.priority.to_string());
        let tier = format!("{}{cover}", rule.tier);
        let text =
            flow(rule) + &rule.nic.as_ref().map_or(String::new(), |nic| format!("  # {nic}"));
        [table, priority, tier, rule.reason.clone(), rate, count(rule.packets), text]
    });
    let legend = Table::new("Reasons", [Text(""), Text("")], reasons);
    let legend = legend.map_or(String::new(), |legend| format!("\n{}", legend.text()));
    or_else(Table::new("Rules", columns, rows), "No rules.") + &legend
}

pub fn tables(tables: Vec<explain::Table>) -> String {
    const BYPASS_NOTE: &str = "\nA busy lcore bypasses the TCAM where too few packets hit it to pay \
                               for the search.\nThose packets count as served by software.\n";
    let columns = [
        "table",
        "in TCAM",
        "in software",
        "covers",
        "pieces",
        "paths",
        "slots",
        "lookups",
        "by TCAM",
        "by software",
        "TCAM bypassed",
    ];
    let rows = tables.iter().map(|table| {
        let number = |entries: usize| count(entries as u64);
        let of_lookups = |packets: u64| share(packets.into(), table.lookups.into());
        [
            table.table.to_string(),
            number(table.tcam_rules),
            number(table.software_rules),
            number(table.covers),
            number(table.pieces),
            number(table.paths),
            number(table.slots),
            count(table.lookups),
            of_lookups(table.tcam_hits),
            of_lookups(table.software_hits),
            of_lookups(table.tcam_bypassed),
        ]
    });
    let is_bypassed = tables.iter().any(|table| table.tcam_bypassed > 0);
    let note = if is_bypassed { BYPASS_NOTE } else { "" };
    or_else(Table::new("Tables", columns.map(Number), rows), "No table has rules.") + note
}

pub fn ports(ports: Vec<Port>) -> String {
    let columns = [
        Number("port"),
        Text("link"),
        Number("rx packets"),
        Number("rx bytes"),
        Number("rx dropped"),
        Number("tx packets"),
        Number("tx bytes"),
        Number("tx dropped"),
        Number("driver drops"),
        Text("device"),
    ];
    let rows = ports.into_iter().map(|Port { counters: port, rx_dropped, tx_dropped }| {
        [
            flow::PortNo(port.number).to_string(),
            if port.link_up == Some(false) { "down" } else { "up" }.into(),
            count(port.rx_packets),
            bytes(port.rx_bytes),
            count(rx_dropped),
            count(port.tx_packets),
            bytes(port.tx_bytes),
            count(tx_dropped),
            count(port.driver_drops),
            port.device,
        ]
    });
    or_else(Table::new("Ports", columns, rows), "No ports.")
}

pub fn drivers(ports: Vec<Port>) -> String {
    let rows = ports.into_iter().flat_map(|Port { counters: port, .. }| {
        let counted = port.driver.into_iter().filter(|&(_, value)| value > 0);
        counted
            .map(move |(name, value)| [flow::PortNo(port.number).to_string(), name, count(value)])
    });
    let columns = [Number("port"), Text("statistic"), Number("value")];
    or_else(Table::new("Drivers", columns, rows), "No driver has counted anything.")
}

pub fn drops(drops: Vec<Drops>) -> String {
    let rows = drops.into_iter().map(|drops| [drops.reason, count(drops.packets), drops.why]);
    let columns = [Text("reason"), Number("packets"), Text("meaning")];
    or_else(Table::new("Drops", columns, rows), "No packet was dropped.")
}

pub fn trace(trace: Trace) -> String {
    let mut rows = vec![["packet".into(), trace.packet]];
    for step in trace.steps {
        match step {
            Step::Table { table, tcam, rule: Some(rule) } => {
                rows.push([
                    format!("table {table}"),
                    format!("priority={} {}", rule.priority, flow(&rule)),
                ]);
                let way = match (&*tcam, &*rule.tier) {
                    ("piece", _) => "in the TCAM, by a piece of the rule",
                    ("path", _) => "in the TCAM, by a path through several tables",
                    ("rule", "tcam") => "in the TCAM",
                    ("cover", _) => "in software, after a cover in the TCAM",
                    ("miss", _) => "in software, after a miss in the TCAM",
                    _ => "in software",
                };
                rows.push([String::new(), format!("{way}: {}", rule.why)]);
            }
            Step::Table { table, rule: None, .. } => {
                rows.push([format!("table {table}"), "no rule matches".into()]);
            }
            Step::Meter { meter } => rows.push([format!("meter {meter}"), "taken to pass".into()]),
            Step::Group { group, bucket } => {
                rows.push([format!("group {group}"), format!("bucket {bucket}")]);
            }
        }
    }
    rows.extend(trace.outcomes.into_iter().map(|outcome| match outcome {
        Outcome::Output { port, packet, .. } => [format!("output {port}"), packet],
        Outcome::Drop { reason, why } => ["drop".into(), format!("{reason}: {why}")],
    }));
    or_else(Table::new("Trace", [Text(""), Text("")], rows), "")
}

/// A rule without its table and priority, in flow syntax.
fn flow(rule: &Rule) -> String {
    let cookie = (rule.cookie != "0x0").then(|| format!("cookie={}", rule.cookie));
    let matches = (!rule.matches.is_empty()).then(|| rule.matches.clone());
    let terms = cookie.into_iter().chain(matches).chain([format!("actions={}", rule.actions)]);
    terms.collect::<Vec<_>>().join(" ")
}

fn or_else(table: Option<Table>, nothing: &str) -> String {
    table.map_or_else(|| format!("{nothing}\n"), |table| table.text())
}
