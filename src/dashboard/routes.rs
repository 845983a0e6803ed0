//! What the dashboard does with each request under `/api`.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::{DefaultBodyLimit, Path, Request, State};
use axum::http::StatusCode;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use bytes::Bytes;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use serde::Serialize;
use serde_json::json;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

use super::csv;
use super::current::Current;
use super::dispersal::{disperse, recruit};
use super::faults::{FaultRequest, named};
use super::guides::Guide;
use super::history::History;
use super::jobs::Jobs;
use super::refusal::Refused;
use super::retrieval::retrieve;
use super::site::{Site, SiteFacts};
use super::trial::{Heading, SharedTrial, Trial};
use crate::adversary::ClientMode;
use crate::base::byte_size::ByteSize;
use crate::base::{Commitment, NodeId, text};
use crate::lab::run::seeded_block;
use crate::protocol::Scheme;
use crate::transport::status::tame;

/// The longest block that the dashboard disperses.
const LONGEST_BLOCK: usize = 16_000_000;
/// The longest body that is no block. It has room for the numbers of the largest committee.
const LONGEST_REQUEST: usize = 1_000_000;
/// How long a body may take to arrive.
const UPLOAD_TIME: Duration = Duration::from_secs(30);
/// The most puts that are read at once, and apart from them the most changes of faults.
const OPEN_CHANGES: usize = 8;
/// The largest committee that is run in this process to measure a scheme.
const MOST_MEASURED_NODES: usize = 1000;

type Answer = Result<Response, Refused>;

/// What every request shares.
pub struct Desk {
    current: Current,
    jobs: Jobs,
    history: History,
    open_puts: Semaphore,
    open_faults: Semaphore,
    /// Drawn at each start, so that an open page notices when its trials' numbers mean others.
    instance: u32,
}

impl Desk {
    /// A desk with no trials yet.
    pub fn new(current: Current, jobs: Jobs) -> Self {
        Self {
            current,
            jobs,
            history: History::default(),
            open_puts: Semaphore::new(OPEN_CHANGES),
            open_faults: Semaphore::new(OPEN_CHANGES),
            instance: rand::random(),
        }
    }

    /// Its routes. No GET changes anything, and every POST passes [`admit_change`].
    pub fn router(self) -> Router {
        let desk = Arc::new(self);
        Router::new()
            .route("/api/faults", post(set_faults))
            .route("/api/put/{client}/random/{size}", post(put_random))
            .route("/api/put/{client}/file/{name}", post(put_file))
            .route("/api/get/{commitment}", post(get_block))
            .route("/api/guides/{name}", post(run_guide))
            .route("/api/trials/{id}/measure", post(measure_rivals))
            .route("/api/stop", post(stop_job))
            .route_layer(from_fn_with_state(desk.clone(), admit_change))
            .layer(DefaultBodyLimit::disable())
            .route("/api/cluster", get(show_cluster))
            .route("/api/trials/{id}", get(show_trial))
            .route("/api/costs.csv", get(show_costs))
            .with_state(desk)
    }

    fn longest_block(&self) -> usize {
        LONGEST_BLOCK.min(self.current.site().deployment().policy().max_block_bytes)
    }

    fn trial(&self, id: u64) -> Result<SharedTrial, Refused> {
        let found = self.history.find(|trial| trial.heading.id == id);
        let reason = format!("there is no trial {id}, or it is no longer kept");
        found.ok_or(Refused(StatusCode::NOT_FOUND, reason))
    }

    fn check_length(&self, length: usize) -> Result<(), Refused> {
        match length > self.longest_block() {
            true => Err(too_large(self.longest_block())),
            false => Ok(()),
        }
    }

    fn put(&self, client: &str, name: &str, block: Bytes) -> Answer {
        let mode: ClientMode = client.parse().map_err(Refused::invalid)?;
        let site = self.current.site();
        mode.check(&site.plan).map_err(Refused::invalid)?;
        let trial = new_trial(
            &site,
            Heading {
                name: tame(name),
                client: Some(mode.name()),
                length: Some(block.len()),
                ..Heading::default()
            },
        );
        let work = async move |trial: &SharedTrial| {
            let attack = recruit(&site, trial, mode, block.len()).await?;
            disperse(&site, trial, &attack, block).await.map(drop)
        };
        self.jobs.start(|| self.history.add(trial), work).map(begun)
    }
}

fn new_trial(site: &Site, heading: Heading) -> Trial {
    let mut trial = Trial::new(heading, SiteFacts::of(&site.plan));
    trial.epoch = Some(site.epoch);
    trial
}

fn take_place(places: &Semaphore) -> Result<SemaphorePermit<'_>, Refused> {
    places.try_acquire().map_err(|_| {
        let reason = format!("{OPEN_CHANGES} such requests are being served: try again");
        Refused(StatusCode::TOO_MANY_REQUESTS, reason)
    })
}

/// Refuses every change unless this is a test cluster, and reads the body within its limits. Only a
/// put takes a place for that, so that uploads which hang keep nobody from stopping or healing.
async fn admit_change(State(desk): State<Arc<Desk>>, request: Request, next: Next) -> Answer {
    let is_put = request.uri().path().starts_with("/api/put/");
    let _place = is_put.then(|| take_place(&desk.open_puts)).transpose()?;
    if let Some(obstacle) = desk.current.watch().obstacle().await {
        let reason = format!("this dashboard is read-only, since {obstacle}");
        return Err(Refused::forbidden(reason));
    }
    let (head, body) = request.into_parts();
    let longest = if is_put {
        LONGEST_BLOCK
    } else {
        LONGEST_REQUEST
    };
    let reading = timeout(UPLOAD_TIME, Limited::new(body, longest).collect());
    let body = match reading.await {
        Ok(Ok(body)) => body.to_bytes(),
        Ok(Err(error)) if error.is::<LengthLimitError>() && is_put => {
            return Err(too_large(desk.longest_block()));
        }
        Ok(Err(error)) if error.is::<LengthLimitError>() => {
            let reason = format!("this request has at most {}", text::bytes(longest as u64));
            return Err(Refused(StatusCode::PAYLOAD_TOO_LARGE, reason));
        }
        Ok(Err(error)) => return Err(Refused::invalid(format!("the upload broke off: {error}"))),
        Err(_) => {
            let reason = format!("the upload took over {} s", UPLOAD_TIME.as_secs());
            return Err(Refused(StatusCode::REQUEST_TIMEOUT, reason));
        }
    };
    Ok(next.run(Request::from_parts(head, Body::from(body))).await)
}

fn too_large(longest: usize) -> Refused {
    let longest = text::bytes(longest as u64);
    let reason = format!("the dashboard takes blocks of at most {longest} on this cluster");
    Refused(StatusCode::PAYLOAD_TOO_LARGE, reason)
}

fn as_json(value: &impl Serialize) -> Response {
    let text = serde_json::to_string(value).expect("its keys are text");
    ([(CONTENT_TYPE, "application/json")], text).into_response()
}

/// The answer to a request that has started a job.
fn begun(trial: u64) -> Response {
    (StatusCode::ACCEPTED, as_json(&json!({ "trial": trial }))).into_response()
}

async fn show_cluster(State(desk): State<Arc<Desk>>) -> Response {
    let (site, watch) = desk.current.both();
    let plan = &site.plan;
    let cluster = watch.look().await;
    as_json(&json!({
        "instance": desk.instance,
        "site": SiteFacts::of(plan),
        "epoch": site.epoch,
        "longest_block": desk.longest_block(),
        "guides": Guide::ALL.map(|guide| guide.view(plan)),
        "cluster": cluster,
        "trials": desk.history.read_all(|trial| trial.heading.clone()),
    }))
}

async fn show_trial(State(desk): State<Arc<Desk>>, Path(id): Path<u64>) -> Answer {
    Ok(desk.trial(id)?.read(as_json))
}

async fn show_costs(State(desk): State<Arc<Desk>>) -> Response {
    let mut trials = desk.history.read_all(csv::rows);
    trials.reverse();
    let headers = [
        (CONTENT_TYPE, "text/csv; charset=utf-8"),
        (CONTENT_DISPOSITION, "attachment; filename=cito-costs.csv"),
    ];
    (headers, csv::HEADING.to_owned() + &trials.concat()).into_response()
}

async fn set_faults(State(desk): State<Arc<Desk>>, body: Bytes) -> Answer {
    let _place = take_place(&desk.open_faults)?;
    let request: FaultRequest = serde_json::from_slice(&body).map_err(Refused::invalid)?;
    let (site, watch) = desk.current.both();
    let failures = request.check(&site)?.apply(&site).await;
    watch.refresh();
    let Some(first) = failures.first() else {
        return Ok(StatusCode::NO_CONTENT.into_response());
    };
    let unchanged: Vec<NodeId> = failures.iter().map(|failure| failure.node).collect();
    let reason = format!("could not change {}; {first}", named(&unchanged));
    Err(Refused(StatusCode::BAD_GATEWAY, reason))
}

async fn put_random(
    State(desk): State<Arc<Desk>>,
    Path((client, size)): Path<(String, String)>,
) -> Answer {
    let ByteSize(length) = size.parse().map_err(Refused::invalid)?;
    desk.check_length(length)?;
    let block = seeded_block(rand::random(), length);
    desk.put(&client, "random block", block)
}

async fn put_file(
    State(desk): State<Arc<Desk>>,
    Path((client, name)): Path<(String, String)>,
    block: Bytes,
) -> Answer {
    desk.check_length(block.len())?;
    desk.put(&client, &name, block)
}

/// A block that the dashboard has committed is retrieved in that trial, and any other in a new one.
async fn get_block(State(desk): State<Arc<Desk>>, Path(text): Path<String>) -> Answer {
    let commitment: Commitment = text.parse().map_err(Refused::invalid)?;
    let site = desk.current.site();
    let printed = Some(commitment.to_string());
    let open = || {
        let is_its_own = |trial: &Trial| {
            let has_failed = trial.put.as_ref().is_some_and(|put| put.height.is_none());
            let is_of_these_nodes = trial.epoch == Some(site.epoch);
            trial.commitment == printed
                && is_of_these_nodes
                && !trial.heading.is_beside
                && !has_failed
        };
        desk.history.find(is_its_own).unwrap_or_else(|| {
            let mut trial = new_trial(
                &site,
                Heading {
                    name: "block from the log".into(),
                    ..Heading::default()
                },
            );
            trial.commitment = printed.clone();
            desk.history.add(trial)
        })
    };
    let site = site.clone();
    let work =
        async move |trial: &SharedTrial| retrieve(&site, trial, commitment, rand::random()).await;
    desk.jobs.start(open, work).map(begun)
}

async fn run_guide(State(desk): State<Arc<Desk>>, Path(name): Path<String>) -> Answer {
    let Some(guide) = Guide::ALL.into_iter().find(|guide| guide.name() == name) else {
        let all = Guide::ALL.map(Guide::name).join(", ");
        let reason = format!("there is no guided attack {name:?}: choose from {all}");
        return Err(Refused::invalid(reason));
    };
    let site = desk.current.site();
    if let Some(obstacle) = guide.obstacle(&site.plan) {
        return Err(Refused::invalid(obstacle));
    }
    let trial = new_trial(
        &site,
        Heading {
            name: "random block".into(),
            guide: Some(guide.name()),
            client: Some(guide.client().name()),
            is_beside: guide == Guide::Stall,
            ..Heading::default()
        },
    );
    let work = async move |trial: &SharedTrial| guide.run(&site, trial).await;
    desk.jobs.start(|| desk.history.add(trial), work).map(begun)
}

async fn measure_rivals(State(desk): State<Arc<Desk>>, Path(id): Path<u64>) -> Answer {
    let trial = desk.trial(id)?;
    let compared = trial.read(|trial| {
        let rivals = trial.rivals.clone().filter(|_| !trial.costs.is_empty());
        rivals.zip(trial.heading.length)
    });
    let Some((rivals, length)) = compared else {
        let reason = format!("trial {id} has no dispersal to compare, or not yet");
        return Err(Refused(StatusCode::CONFLICT, reason));
    };
    if trial.read(|trial| trial.site.nodes) > MOST_MEASURED_NODES {
        return Err(Refused::invalid(format!(
            "schemes are measured on at most {MOST_MEASURED_NODES} nodes: use `cito run`"
        )));
    }
    let work = async move |trial: &SharedTrial| {
        // The costs start with the schemes, in this order.
        for (row, scheme) in Scheme::ALL.into_iter().enumerate() {
            trial.begin(format!("Measuring {scheme}"));
            let measured = rivals.measure(scheme, length).await;
            trial.update(|trial| {
                let cost = &mut trial.costs[row];
                cost.run = measured.as_ref().ok().copied();
                cost.remark = measured.err().map(|obstacle| obstacle.to_string());
            });
        }
        Ok(())
    };
    desk.jobs.start(|| trial, work).map(begun)
}

async fn stop_job(State(desk): State<Arc<Desk>>) -> StatusCode {
    desk.jobs.cancel();
    StatusCode::NO_CONTENT
}
