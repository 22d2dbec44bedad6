//! The routes of `run --admin`.

mod capture;

use std::sync::Arc;

use anyhow::{Context as _, Result, anyhow, bail, ensure};
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::{get, post, put};
use axum::{Json, Router};
use datapath::PortConfig;
use flow::{Field, PortNo, packet};
use openflow::syntax;
use report::{Report, Run};
use serde::Deserialize;
use switch::{Error, Observer, Operator, Switch};
use tokio::sync::Mutex;

use crate::api::{Refusal, bad_request};
use crate::values;

const PROMETHEUS_TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";
/// Each queue of a new port takes some megabytes of packet buffers.
const MOST_QUEUES: usize = 64;

struct Shared {
    observer: Observer,
    operator: Operator,
    run: Run,
    /// Whether every request has shown the token.
    is_guarded: bool,
    /// A list of millions of rules takes gigabytes, so one is made at a time.
    listing: Arc<Mutex<()>>,
}

type Context = State<Arc<Shared>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RulesQuery {
    #[serde(default)]
    filter: String,
    top: Option<usize>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TraceQuery {
    packet: String,
    hex: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PortQuery {
    device: String,
    rate: Option<String>,
    /// Each as for `--queue`, with a semicolon between two.
    queues: Option<String>,
}

pub fn routes(switch: &Switch, run: Run, is_guarded: bool) -> Router {
    let (observer, operator) = (switch.observer().clone(), switch.operator().clone());
    Router::new()
        .route("/metrics", get(metrics))
        .route("/api/report", get(async |shared| report(shared).await.map(Json)))
        .route("/api/rules", get(rules))
        .route("/api/tables", get(async |shared| ask(shared, Observer::tables).await.map(Json)))
        .route("/api/ports", get(async |shared| ask(shared, |own| Ok(own.ports())).await.map(Json)))
        .route("/api/drops", get(async |shared: Context| Json(shared.observer.drops())))
        .route("/api/trace", get(trace))
        .route("/api/ports/{number}", put(add_port).delete(remove_port))
        .route("/api/capture", post(capture::stream))
        .with_state(Arc::new(Shared {
            observer,
            operator,
            run,
            is_guarded,
            listing: Arc::default(),
        }))
}

async fn metrics(shared: Context) -> Result<impl IntoResponse, Refusal> {
    Ok(([(header::CONTENT_TYPE, PROMETHEUS_TEXT)], report(shared).await?.prometheus()))
}

async fn report(shared: Context) -> Result<Report, Refusal> {
    let run = shared.run.clone();
    ask(shared, |observer| observer.report(run)).await
}

async fn rules(shared: Context, query: Query<RulesQuery>) -> Result<impl IntoResponse, Refusal> {
    let (filter, top) = (syntax::filter(&query.filter).map_err(bad_request)?, query.top);
    let turn = shared.listing.clone().lock_owned().await;
    // The turn ends with the work, even if the client has gone before.
    ask(shared, move |observer| (observer.rules(filter, top), turn).0).await.map(Json)
}

async fn trace(shared: Context, query: Query<TraceQuery>) -> Result<impl IntoResponse, Refusal> {
    let (in_port, frame) = query.frame().map_err(bad_request)?;
    ask(shared, move |observer| observer.trace(in_port, frame)).await.map(Json)
}

async fn add_port(
    shared: Context,
    number: Path<String>,
    query: Query<PortQuery>,
) -> Result<StatusCode, Refusal> {
    let number = values::port_number(&number).map_err(bad_request)?;
    let device: dpdk::Device = query.device.parse().map_err(bad_request)?;
    if !shared.is_guarded && !device.is_confined() {
        let why = "that device can reach files or run programs as the switch's user, so adding it \
                   needs a switch that runs with --admin-token\n";
        return Err((StatusCode::FORBIDDEN, why.into()));
    }
    let config = query.config(number).map_err(bad_request)?;
    let operator = shared.operator.clone();
    let open = move |_: &Observer| match config.is_shaped() {
        true => operator.open_port_with(config, &device),
        false => operator.open_port(number, &device),
    };
    ask(shared, open).await.map(|()| StatusCode::NO_CONTENT)
}

async fn remove_port(shared: Context, number: Path<String>) -> Result<StatusCode, Refusal> {
    let (number, operator) =
        (values::port_number(&number).map_err(bad_request)?, shared.operator.clone());
    ask(shared, move |_| operator.remove_port(number)).await.map(|()| StatusCode::NO_CONTENT)
}

impl PortQuery {
    fn config(&self, number: PortNo) -> Result<PortConfig> {
        let mut config = PortConfig::new(number);
        config.rate = self.rate.as_deref().map(values::bit_rate).transpose()?;
        for queue in self.queues.iter().flat_map(|list| list.split(';')) {
            values::add_queue(&mut config, values::queue_of_port(queue)?)?;
        }
        ensure!(config.queues.len() <= MOST_QUEUES, "a port takes {MOST_QUEUES} queues at most");
        Ok(config)
    }
}

impl TraceQuery {
    fn frame(&self) -> Result<(PortNo, Vec<u8>)> {
        let fields = syntax::matches(&self.packet)?;
        let in_port =
            fields.get(Field::InPort).context("the packet needs a port; add in_port=N")?;
        let in_port = PortNo(in_port.value as u32);
        let frame = match &self.hex {
            Some(_) if fields.fields().count() > 1 => {
                bail!("with the bytes given, name only in_port")
            }
            Some(digits) => {
                let digits = digits.replace(|c: char| c.is_whitespace() || c == ':', "");
                hex::decode(digits.trim_start_matches("0x"))
                    .map_err(|e| anyhow!("bad bytes: {e}"))?
            }
            None => packet::example(&fields, in_port).map_err(|field| {
                anyhow!("no packet can be made with this {field}; give its bytes")
            })?,
        };
        Ok((in_port, frame))
    }
}

/// Asks the agent, without holding up the server's thread.
async fn ask<T: Send + 'static>(
    State(shared): Context,
    question: impl FnOnce(&Observer) -> Result<T, Error> + Send + 'static,
) -> Result<T, Refusal> {
    let unavailable = |cause: String| (StatusCode::SERVICE_UNAVAILABLE, cause + "\n");
    match tokio::task::spawn_blocking(move || question(&shared.observer)).await {
        Ok(Ok(answer)) => Ok(answer),
        Ok(Err(error @ (Error::NoSuchPort(_) | Error::Dpdk(_)))) => Err(bad_request(error)),
        Ok(Err(error @ (Error::DuplicatePort(_) | Error::TooManyPorts | Error::Capturing))) => {
            Err((StatusCode::CONFLICT, format!("{error}\n")))
        }
        Ok(Err(error)) => Err(unavailable(error.to_string())),
        Err(error) => Err(unavailable(error.to_string())),
    }
}
