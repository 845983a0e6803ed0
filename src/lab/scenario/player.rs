//! Playing the steps, each at its time, side by side where they overlap.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::arena::Arena;
use super::binding::{MAX_OPEN_TRANSFERS, Scenario};
use super::choice::{Choice, Commit, choose};
use super::handover;
use super::pipes::Pipes;
use super::record::{Findings, Happening, Record, StepRecord, seconds};
use super::selector::Selector;
use super::situation::Situation;
use super::step::{Action, Ending, Party, Put, Step};
use super::transfers::{Coded, Transfer, bytes_of};
use super::turns::{Progress, Turns};
use crate::adversary::NodeMode;
use crate::adversary::client::Attack;
use crate::adversary::modes::count_malicious;
use crate::base::{NodeId, Role};
use crate::chain::RemoteChain;
use crate::client::Client;
use crate::planner::summary::summarise;
use crate::protocol::put::Answer;
use crate::protocol::{CallError, Cause};
use crate::report::outcome::Outcome;
use crate::report::summary::NetworkSummary;
use crate::transport::{Meter, offload};

/// Why a step has no outcome of its own.
enum Cutoff {
    Failed(CallError),
    Interrupted,
}

impl From<CallError> for Cutoff {
    fn from(error: CallError) -> Self {
        Self::Failed(error)
    }
}

struct Player<'a, A> {
    scenario: &'a Scenario,
    situation: &'a Situation<'a, A>,
    client: Client,
    /// What blocks are drawn from.
    seed: u64,
    progress: Vec<Progress>,
    transfers: Semaphore,
    marks: Cell<usize>,
    stop: &'a CancellationToken,
}

/// Plays every step, and tells `ended` of each. After `stop` none begins, and those under way are
/// cut off, but never in the middle of setting a fault, which might then outlast the scenario.
pub(super) async fn play<A: Arena>(
    scenario: &Scenario,
    arena: &A,
    stop: &CancellationToken,
    ended: &impl Fn(&StepRecord),
) -> Result<Record, CallError> {
    let network = scenario.options.network;
    let situation = Situation::begin(
        arena,
        network.client_link(),
        scenario.plan().thresholds(),
        scenario.most_nodes(),
    );
    let mut connector = arena.connector().clone();
    if scenario.shapes_the_client() {
        let uplink = situation.uplink.clone();
        let addresses = match A::IS_LIVE {
            true => connector.addresses.clone(),
            false => Pipes::addresses(scenario.hosts),
        };
        connector.dial = network.shape_over(uplink, connector.dial, &addresses);
    }
    let player = Player {
        scenario,
        situation: &situation,
        client: Client::connect(&Arc::new(connector), scenario.served())?,
        // A live chain remembers the blocks of the last run, and would answer for them.
        seed: match A::IS_LIVE {
            true => rand::random(),
            false => scenario.plan().seed(),
        },
        progress: scenario.steps.iter().map(|_| Progress::default()).collect(),
        transfers: Semaphore::new(MAX_OPEN_TRANSFERS),
        marks: Cell::new(0),
        stop,
    };

    let mut playing = Vec::new();
    for (place, step) in scenario.steps.iter().enumerate() {
        let player = &player;
        playing.push(async move {
            let record = player.play(place, step).await;
            ended(&record);
            record
        });
    }
    let steps = join_all(playing).await;

    let mut events = situation.events.take();
    events.sort_by(|a, b| a.time.total_cmp(&b.time));
    let block_bytes = scenario.options.block_bytes();
    let plans = scenario.deployments.iter();
    Ok(Record {
        title: scenario.title.clone(),
        passed: steps.iter().all(|step| step.passed),
        live: A::IS_LIVE,
        seconds: seconds(situation.now()),
        plans: plans.map(|it| summarise(&it.plan, block_bytes)).collect(),
        network: NetworkSummary::of(network),
        most_faulty: situation.most_faulty.get(),
        past_f: situation.is_past_f.get(),
        unrestored: Vec::new(),
        steps,
        events,
    })
}

impl<A: Arena> Player<'_, A> {
    async fn unless_stopped<T>(&self, work: impl Future<Output = T>) -> Result<T, Cutoff> {
        let done = self.stop.run_until_cancelled(work).await;
        done.ok_or(Cutoff::Interrupted)
    }

    fn mark(&self) -> usize {
        self.marks.replace(self.marks.get() + 1)
    }

    async fn play(&self, place: usize, step: &Step) -> StepRecord {
        let progress = &self.progress[place];
        let turn = self.unless_stopped(async {
            let turns = Turns {
                steps: &self.scenario.steps,
                progress: &self.progress,
                began: self.situation.began,
            };
            turns.await_turn(place, step).await;
            match step.action {
                Action::Put(_) | Action::Get(_) => self.await_room(step).await,
                _ => None,
            }
        });
        let turn = turn.await;
        let start = self.situation.now();
        let first_mark = self.mark();
        _ = progress.begun.set(());
        let done = match turn {
            // The stop may be what ended the step before.
            Ok(_) if self.stop.is_cancelled() => Err(Cutoff::Interrupted),
            Ok(_room) => self.act(place, &step.action, start).await,
            Err(cutoff) => Err(cutoff),
        };
        let took = self.situation.now() - start;
        let marks = [first_mark, self.mark()];
        _ = progress.coded.set(None);
        _ = progress.milestones.seated.set(());
        _ = progress.milestones.current.set(());
        _ = progress.ended.set(());

        let (outcome, mut findings) = match done {
            Ok(done) => done,
            Err(Cutoff::Failed(error)) => (Ending::Failed, Findings::told(error.message)),
            Err(Cutoff::Interrupted) => (Ending::Interrupted, Findings::default()),
        };
        let put = match step.action {
            Action::Get(put) => put,
            _ => place,
        };
        let coded = self.progress[put].coded.get().and_then(Option::as_ref);
        findings.commitment = coded.map(|coded| coded.commitment.to_string());
        let is_expected = match step.expect {
            Some(expect) => outcome == expect,
            None => !matches!(outcome, Ending::Failed | Ending::Interrupted),
        };
        let counted = findings.commit_seconds.unwrap_or(seconds(took));
        StepRecord {
            step: place + 1,
            line: step.line,
            action: step.verb,
            text: step.words.clone(),
            start: seconds(start),
            seconds: seconds(took),
            outcome,
            expect: step.expect,
            passed: is_expected && step.within.is_none_or(|most| counted <= seconds(most)),
            findings,
            marks,
        }
    }

    /// A transfer first waits for the puts that it depends on, so that it never holds the room that
    /// one of those needs.
    async fn await_room(&self, step: &Step) -> Option<SemaphorePermit<'_>> {
        let awaited: Vec<usize> = match &step.action {
            Action::Get(put) => vec![*put],
            Action::Put(put) => put.selectors().filter_map(Selector::put).collect(),
            _ => Vec::new(),
        };
        for put in awaited {
            self.progress[put].begun.wait().await;
        }
        self.transfers.acquire().await.ok()
    }

    async fn act(
        &self,
        place: usize,
        action: &Action,
        start: Duration,
    ) -> Result<(Ending, Findings), Cutoff> {
        let situation = self.situation;
        let choice = match action.targets() {
            Some(selector) => self.select(selector).await?,
            None => Choice::default(),
        };
        let nodes = &choice.nodes;
        match *action {
            Action::Put(ref put) => return self.put(place, put, choice, start).await,
            Action::Get(put) => return self.get(place, put, start).await,
            Action::Fault(_, ref misconduct) => {
                situation.set_misconduct(place, nodes, misconduct).await?;
            }
            Action::Link(Party::Client, change) => situation.change_uplink(place, change),
            Action::Link(_, change) => situation.change_links(place, nodes, change).await?,
            Action::Restart {
                ref party,
                wipe,
                down,
            } => {
                let services = match party {
                    Party::Chain => vec![Role::Chain],
                    _ => nodes.iter().copied().map(Role::Node).collect(),
                };
                situation.restart(place, &services, wipe, down).await?;
            }
            Action::Epoch(ref change) => {
                let connector = Arc::new(situation.connector().clone());
                let chain =
                    RemoteChain::new(&connector, self.client.deployments(), Meter::default())?;
                let milestones = &self.progress[place].milestones;
                let findings = handover::play(situation, &chain, place, change, milestones).await?;
                return Ok((Ending::Done, findings));
            }
            Action::Wait(time) => self.unless_stopped(sleep(time)).await?,
        }
        let findings = Findings {
            detail: choice.account.unwrap_or_default(),
            nodes: choice.nodes,
            ..Findings::default()
        };
        Ok((Ending::Done, findings))
    }

    /// An adaptive choice waits for the end of its put.
    async fn select(&self, selector: &Selector) -> Result<Choice, Cutoff> {
        let (put, rule) = match selector {
            Selector::Listed(nodes) => return Ok(Choice::listed(nodes.clone())),
            Selector::Assigned(nodes, count) => return Ok(Choice::among(nodes.clone(), *count)),
            Selector::After(put, rule) => (*put, rule),
        };
        self.unless_stopped(self.progress[put].ended.wait()).await?;
        let commit = self.progress[put].commit.get().ok_or_else(|| {
            Cause::NotFound.because(format!("step {} committed no block to go by", put + 1))
        })?;
        let planned = &self.scenario.deployments[commit.deployment];
        let choosing = choose(
            rule,
            commit,
            planned,
            self.situation.modes(planned.plan.thresholds()),
        );
        self.unless_stopped(choosing).await
    }

    /// Turns the colluders that the step has `named`, or those that its client picks.
    async fn prepare(&self, place: usize, put: &Put, named: &[NodeId]) -> Result<Attack, Cutoff> {
        let situation = self.situation;
        let collude = NodeMode::Collude.into();
        situation.set_misconduct(place, named, &collude).await?;
        let thresholds = self.scenario.deployments[put.deployment].plan.thresholds();
        let modes = situation.modes(thresholds);
        let room = thresholds.faulty().saturating_sub(count_malicious(&modes));
        let recruits = if put.recruits() { room } else { 0 };
        let file = self.scenario.deployments[put.deployment].file.clone();
        let length = put.source.length();
        let client = put.client;
        let planning = offload(move || Attack::against(&file, length, client, modes, recruits));
        let attack = self.unless_stopped(planning).await?;
        let recruits = &attack.recruits;
        situation.set_misconduct(place, recruits, &collude).await?;
        Ok(attack)
    }

    async fn put(
        &self,
        place: usize,
        put: &Put,
        colluders: Choice,
        start: Duration,
    ) -> Result<(Ending, Findings), Cutoff> {
        let mut attack = self.prepare(place, put, &colluders.nodes).await?;
        let mut accounts = vec![("colluders", colluders.account)];
        if let Some((served, tier)) = &put.serve {
            let served = self.select(served).await?;
            attack = attack.serving_only(&served.nodes, *tier);
            accounts.push(("served", served.account));
        }
        let source = put.source.clone();
        let seed = self.seed;
        let block = offload(move || bytes_of(source, seed)).await;
        let file = &self.scenario.deployments[put.deployment].file;
        let supply = attack.supply(file, block.clone()).await?;
        let header = supply.header();
        let coded = Coded::new(header.commitment(), &block[..header.length()], &attack);
        _ = self.progress[place].coded.set(Some(coded));

        let transfer = self.transfer(place, put, start);
        let launch = self.situation.now();
        let dispersal = self
            .unless_stopped(attack.launch(&self.client, supply))
            .await?;
        let dispersal = dispersal.inspect_err(|_| transfer.note_failure(Happening::Put))?;
        if let Ok(committed) = &dispersal.receipt.committed {
            let mut holders = dispersal.answers.keys_where(|it| *it == Answer::Voted);
            holders.retain(|&node| attack.modes[node] != NodeMode::Collude);
            _ = self.progress[place].commit.set(Commit {
                deployment: put.deployment,
                certificate: committed.certificate.clone(),
                holders,
            });
        }
        let (outcome, mut findings) = transfer.dispersed(launch, &attack, &dispersal);
        for (label, account) in accounts {
            if let Some(account) = account {
                findings.detail += &format!("; {label}: {account}");
            }
        }
        findings.nodes = [colluders.nodes, attack.recruits].concat();
        Ok((Ending::Came(outcome), findings))
    }

    async fn get(
        &self,
        place: usize,
        put_place: usize,
        start: Duration,
    ) -> Result<(Ending, Findings), Cutoff> {
        let coded = self.progress[put_place].coded.wait();
        let coded = self.unless_stopped(coded).await?;
        let (Some(coded), Action::Put(put)) = (coded, &self.scenario.steps[put_place].action)
        else {
            let reason = format!("step {} coded no block", put_place + 1);
            return Err(Cause::NotFound.because(reason).into());
        };
        let transfer = self.transfer(place, put, start);
        let retrieving = self.unless_stopped(async {
            let found = self.client.look_up(coded.commitment).await?;
            let asking = self.situation.now();
            let seed = self.scenario.plan().seed();
            let retrieval = self.client.retrieve_found(found, seed).await?;
            transfer.retrieved(asking, coded, &retrieval)
        });
        let (outcome, findings) = match retrieving.await? {
            Err(error) if error.cause == Cause::NotFound => {
                transfer.note_client(Happening::Get, Outcome::NotCommitted.name(), 0);
                let findings = Findings::told("the chain does not know the block");
                (Outcome::NotCommitted, findings)
            }
            other => other.inspect_err(|_| transfer.note_failure(Happening::Get))?,
        };
        Ok((Ending::Came(outcome), findings))
    }

    fn transfer<'b>(&'b self, place: usize, put: &'b Put, start: Duration) -> Transfer<'b, A> {
        Transfer {
            situation: self.situation,
            place,
            name: &put.name,
            start,
        }
    }
}
