//! From a step's table to a step that fits its deployment.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use super::keys::{Keys, Mistake};
use super::selector::{Adaptive, Phrase, Selector, read_symbols};
use super::step::{Action, Ending, LinkChange, Party, Planned, Put, Source, Step};
use super::succession::Succession;
use crate::adversary::adaptive::carriers_of;
use crate::adversary::controls::Misconduct;
use crate::adversary::{ClientMode, NodeMode};
use crate::base::byte_size::ByteSize;
use crate::base::{Tier, text};
use crate::protocol::Scheme;
use crate::store::files;

/// Each key that says what a step does, with the others that go with it. Any step may have `at`.
const VERBS: [(&str, &[&str]); 10] = [
    ("put", PUT_KEYS),
    ("get", &["expect", "within"]),
    ("fault", &["nodes", "symbols"]),
    ("cut", &[]),
    ("heal", &[]),
    ("link", &["rate", "round_trip"]),
    ("restart", &["down"]),
    ("wipe", &["down"]),
    ("wait", &[]),
    (
        "epoch",
        &[
            "replace", "nodes", "faulty", "scheme", "seed", "expect", "within",
        ],
    ),
];
const PUT_KEYS: &[&str] = &[
    "size",
    "file",
    "scheme",
    "client",
    "serve",
    "colluders",
    "tier",
    "expect",
    "within",
];
/// How long a service is down when it is restarted.
const USUAL_DOWNTIME: Duration = Duration::from_secs(1);
/// The files of all puts are read before anything runs.
const MAX_FILES_BYTES: usize = 2 << 30;

/// Reads steps in order, each of which may name the blocks of those before it.
pub(super) struct Reader<'a> {
    /// The file's own deployment first, and then one for each other scheme that a put names, and
    /// one for each epoch so far.
    pub deployments: Vec<Planned>,
    /// Which of them puts go to, and nodes are numbered by.
    pub current: usize,
    /// The committee, unless the cluster is live.
    pub succession: Option<Succession>,
    /// What the paths count from.
    pub folder: &'a Path,
    /// The length of a block that names none.
    pub block_bytes: usize,
    /// The steps so far.
    pub steps: Vec<Step>,
}

/// Which of [`VERBS`] a table has, if all of its other keys go with that. A `file` alone is a put.
fn verb_of(keys: &Keys) -> Result<&'static str, Mistake> {
    let names = keys.names();
    let entry_of = |name: &&str| VERBS.iter().find(|(verb, _)| verb == name);
    let lone_file = keys.has("file").then_some(&VERBS[0]);
    let Some(&(verb, others)) = names.iter().find_map(entry_of).or(lone_file) else {
        let verbs = VERBS.map(|(verb, _)| verb).join(", ");
        let is_known = |name: &str| name == "at" || VERBS.iter().any(|(_, of)| of.contains(&name));
        return Err(match names.iter().find(|name| !is_known(name)) {
            Some(name) => keys.mistake(name, format!("{name:?} is no step: choose from {verbs}")),
            None => keys.mistake("", format!("this step needs one of {verbs}")),
        });
    };
    let allowed = [&["at"], others].concat();
    for name in names.into_iter().filter(|&name| name != verb) {
        if entry_of(&name).is_some() {
            let reason = format!("a step does one thing: give {name} a [[step]] of its own");
            return Err(keys.mistake(name, reason));
        }
        if !allowed.contains(&name) {
            let allowed = allowed.join(", ");
            let reason = format!("{name:?} does not go with {verb}, which takes {allowed}");
            return Err(keys.mistake(name, reason));
        }
    }
    Ok(verb)
}

/// The table on one line, without what is reported apart.
fn words_of(keys: &Keys, verb: &str) -> Result<String, Mistake> {
    let mut names = keys.names();
    names.retain(|name| !["at", "expect", "within"].contains(name));
    names.sort_by_key(|&name| name != verb);
    let mut parts = Vec::new();
    for name in names {
        let value: String = keys.get(name)?.unwrap_or_default();
        parts.push(format!("{name} {}", plain(&value)));
    }
    Ok(parts.join(", "))
}

/// Text that a terminal prints as it is, on one line.
pub(super) fn plain(text: &str) -> String {
    let words: Vec<&str> = text.split_whitespace().collect();
    words.join(" ").replace(char::is_control, "\u{fffd}")
}

fn required<T>(keys: &Keys, key: &str, value: Option<T>) -> Result<T, Mistake> {
    value.ok_or_else(|| keys.mistake(key, format!("this step needs the key {key}")))
}

impl Reader<'_> {
    /// Adds the step that `keys` describe.
    pub fn read(&mut self, keys: &Keys) -> Result<(), Mistake> {
        let verb = verb_of(keys)?;
        let at = keys.time("at")?;
        let latest = self.steps.iter().rev().find_map(|step| step.at);
        if at.is_some() && at < latest {
            let reason = "this is earlier than the time of a step above: put the steps in order";
            return Err(keys.mistake("at", reason));
        }
        let endings: &[Ending] = match verb {
            "put" => &Ending::OF_PUT,
            "epoch" => &Ending::OF_EPOCH,
            _ => &Ending::OF_GET,
        };
        let action = match verb {
            "epoch" => self.epoch(keys)?,
            _ => self.action(keys, verb)?,
        };
        let step = Step {
            line: keys.line,
            verb,
            at,
            action,
            words: words_of(keys, verb)?,
            expect: keys.read("expect", |text| Ending::among(endings, text))?,
            within: keys.time("within")?,
        };
        self.steps.push(step);
        Ok(())
    }

    fn epoch(&mut self, keys: &Keys) -> Result<Action, Mistake> {
        let Some(succession) = &mut self.succession else {
            let reason = "a live cluster cannot take epoch, since its members' keys are not the \
                          scenario's: use `cito epoch`";
            return Err(keys.mistake("epoch", reason));
        };
        let change = succession.read(keys)?;
        self.current = self.deployments.len();
        self.deployments
            .push(change.submission.proposal.file().clone().into());
        Ok(Action::Epoch(change))
    }

    fn action(&self, keys: &Keys, verb: &str) -> Result<Action, Mistake> {
        let link = |change| Ok(Action::Link(self.party(keys, verb, "client")?, change));
        match verb {
            "put" => self.put(keys).map(Action::Put),
            "get" => {
                let put = keys.read(verb, |name| self.block(name))?;
                Ok(Action::Get(required(keys, verb, put)?.0))
            }
            "fault" => self.fault(keys),
            "cut" => link(LinkChange::Cut),
            "heal" => link(LinkChange::Heal),
            "link" if !keys.has("rate") && !keys.has("round_trip") => {
                Err(keys.mistake(verb, "link needs rate, round_trip or both"))
            }
            "link" => link(LinkChange::Set {
                rate: keys.get("rate")?,
                round_trip: keys.get("round_trip")?,
            }),
            "wait" => required(keys, verb, keys.time(verb)?).map(Action::Wait),
            _ => Ok(Action::Restart {
                party: self.party(keys, verb, "chain")?,
                wipe: verb == "wipe",
                down: keys.time("down")?.unwrap_or(USUAL_DOWNTIME),
            }),
        }
    }

    /// The puts so far, each with its step's place.
    fn puts(&self) -> impl DoubleEndedIterator<Item = (usize, &Put)> {
        let steps = self.steps.iter().enumerate();
        steps.filter_map(|(place, step)| match &step.action {
            Action::Put(put) => Some((place, put)),
            _ => None,
        })
    }

    /// The latest put of the block with this name.
    fn block(&self, name: &str) -> Result<(usize, &Put), String> {
        let name = plain(name);
        let found = self.puts().rfind(|(_, put)| put.name == name);
        found.ok_or_else(|| {
            let mut reason = format!("no step above puts a block named {name:?}");
            let others: BTreeSet<String> = self
                .puts()
                .map(|(_, put)| format!("{:?}", put.name))
                .collect();
            if !others.is_empty() {
                reason += &format!(", only {}", text::list(&Vec::from_iter(others), 8));
            }
            reason
        })
    }

    /// The same for a block that nodes are picked by, which takes one of their own epoch.
    fn block_of_these_nodes(&self, name: &str) -> Result<(usize, &Put), String> {
        let (place, put) = self.block(name)?;
        if put.deployment < self.current {
            return Err(format!(
                "the block {:?} is of an earlier epoch than these nodes: give their numbers",
                put.name
            ));
        }
        Ok((place, put))
    }

    fn put(&self, keys: &Keys) -> Result<Put, Mistake> {
        let name_key = if keys.has("put") { "put" } else { "file" };
        let name = plain(&keys.get::<String>(name_key)?.unwrap_or_default());
        if name.is_empty() {
            return Err(keys.mistake(name_key, "a block needs a name"));
        }
        let scheme: Option<Scheme> = keys.get("scheme")?;
        let is_meant = |planned: &Planned| Some(planned.plan.scheme()) == scheme;
        let deployment = match self.current {
            0 => self.deployments.iter().position(is_meant).unwrap_or(0),
            _ if scheme.is_some() => {
                let reason = "a put below an epoch goes to that: give the scheme to the epoch";
                return Err(keys.mistake("scheme", reason));
            }
            current => current,
        };
        let planned = &self.deployments[deployment];

        let client = keys.get("client")?.unwrap_or(ClientMode::Honest);
        let fits = client.check(&planned.plan);
        fits.map_err(|error| keys.mistake("client", error))?;
        let select = |key| keys.read(key, |text| self.selector(text, planned));
        let serve = select("serve")?;
        let colluders = select("colluders")?;
        let picks_nodes = matches!(
            client,
            ClientMode::Hide | ClientMode::Starve { .. } | ClientMode::Equivocate
        );
        if serve.is_some() && picks_nodes {
            let reason = format!("{} picks whom to serve: drop it, or serve", client.name());
            return Err(keys.mistake("serve", reason));
        }
        if serve.is_none() && keys.has("tier") {
            return Err(keys.mistake("tier", "tier goes with serve"));
        }
        if let Some(served) = serve.as_ref().and_then(Selector::fixed)
            && let Some(colluding) = colluders.as_ref().and_then(Selector::fixed)
            && let Some(both) = served.iter().find(|node| colluding.contains(node))
        {
            let reason = format!("node {both} cannot both be served and collude");
            return Err(keys.mistake("colluders", reason));
        }
        let tier = keys.get("tier")?.map(Tier::new);
        let has_tier = ClientMode::Starve { tier }.check(&planned.plan);
        has_tier.map_err(|error| keys.mistake("tier", error))?;
        Ok(Put {
            source: self.source(keys, &name, planned)?,
            name,
            deployment,
            client,
            serve: serve.map(|nodes| (nodes, tier.unwrap_or(planned.plan.last_tier()))),
            colluders,
        })
    }

    /// A name that is put again stands for the same bytes, unless the step gives others.
    fn source(&self, keys: &Keys, name: &str, planned: &Planned) -> Result<Source, Mistake> {
        let deployment = planned.file.deployment();
        let earlier = self.block(name).ok().map(|(_, put)| put.source.clone());
        let size: Option<ByteSize> = keys.get("size")?;
        let source = match (keys.get::<String>("file")?, size, earlier) {
            (Some(_), Some(_), _) => {
                return Err(keys.mistake("size", "give size or file, not both"));
            }
            (Some(file), None, _) => {
                let read = self.puts().map(|(_, put)| match &put.source {
                    Source::Read(bytes) => bytes.len(),
                    Source::Drawn { .. } => 0,
                });
                if read.sum::<usize>() > MAX_FILES_BYTES {
                    let most = text::bytes(MAX_FILES_BYTES as u64);
                    let reason = format!("the files above have more than {most} already");
                    return Err(keys.mistake("file", reason));
                }
                let path = Path::new(".").join(self.folder).join(file);
                let bytes = files::read(&path, deployment.policy().max_block_bytes);
                Source::Read(bytes.map_err(|error| keys.mistake("file", error))?.into())
            }
            (None, size, Some(earlier)) if size.is_none_or(|size| size.0 == earlier.length()) => {
                earlier
            }
            (None, size, _) => Source::Drawn {
                number: self.puts().count() as u64,
                length: size.map_or(self.block_bytes, |size| size.0),
            },
        };
        let fits = deployment.check_length(source.length());
        fits.map_err(|error| keys.mistake("size", error))?;
        Ok(source)
    }

    fn fault(&self, keys: &Keys) -> Result<Action, Mistake> {
        let own = &self.deployments[self.current];
        let mode: NodeMode = required(keys, "fault", keys.get("fault")?)?;
        let nodes = keys.read("nodes", |text| self.selector(text, own))?;
        let coding = own.file.deployment().coding();
        let symbols = keys.read("symbols", |text| read_symbols(text, coding))?;
        let carriers = carriers_of(&own.plan, &symbols.unwrap_or_default());
        let misconduct = Misconduct::new(mode, carriers);
        Ok(Action::Fault(
            required(keys, "nodes", nodes)?,
            misconduct.map_err(|error| keys.mistake("symbols", error))?,
        ))
    }

    /// The nodes that `key` names, or the one other `service` that it may.
    fn party(&self, keys: &Keys, key: &str, service: &str) -> Result<Party, Mistake> {
        let party = keys.read(key, |text| match &text.trim().to_lowercase()[..] {
            "client" if service == "client" => Ok(Party::Client),
            "chain" if service == "chain" => Ok(Party::Chain),
            "client" | "chain" => Err(format!("name some nodes, or the {service}")),
            _ => self
                .selector(text, &self.deployments[self.current])
                .map(Party::Nodes),
        })?;
        required(keys, key, party)
    }

    /// Symbols that name no block are those of `planned`.
    fn selector(&self, text: &str, planned: &Planned) -> Result<Selector, String> {
        let nodes = planned.plan.thresholds().nodes();
        let (count, phrase) = Phrase::parse(text)?;
        let (symbols, block, do_hold) = match phrase {
            Phrase::Listed(set) => {
                let mut listed = set.resolve(nodes).map_err(|error| error.to_string())?;
                listed.sort_unstable();
                return Ok(Selector::Listed(listed));
            }
            Phrase::Worst(count, _) if count > nodes => {
                return Err(format!("there are only {nodes} nodes"));
            }
            Phrase::Worst(count, block) => {
                return Ok(Selector::After(
                    self.block_of_these_nodes(&block)?.0,
                    Adaptive::Worst(count),
                ));
            }
            Phrase::Signers(block) => {
                let signers = Adaptive::Signers { count };
                return Ok(Selector::After(
                    self.block_of_these_nodes(&block)?.0,
                    signers,
                ));
            }
            Phrase::Holders {
                symbols,
                block,
                do_hold,
            } => (symbols, block, do_hold),
        };
        let carriers_in = |planned: &Planned| {
            let symbols = read_symbols(&symbols, planned.file.deployment().coding());
            symbols.map(|symbols| carriers_of(&planned.plan, &symbols))
        };
        let (place, put) = match (block, planned.plan.tree()) {
            (Some(name), _) => self.block_of_these_nodes(&name)?,
            (None, Some(tree)) => {
                let carriers = carriers_in(planned)?;
                let share = |node| tree.share(node, planned.plan.last_tier());
                let is_meant = |&node: &_| share(node).has_any(&carriers) == do_hold;
                let meant = tree.node_ids().filter(is_meant);
                let first = meant.take(count.unwrap_or(nodes));
                return Ok(Selector::Assigned(first.collect(), count));
            }
            (None, None) => self
                .puts()
                .rfind(|(_, put)| put.deployment >= self.current)
                .ok_or(
                    "who holds a shard depends on the block, and no step above puts one".to_owned(),
                )?,
        };
        let holders = Adaptive::Holders {
            carriers: carriers_in(&self.deployments[put.deployment])?,
            do_hold,
            count,
        };
        Ok(Selector::After(place, holders))
    }
}
