//! The first page of help, which lists the commands by task.

use std::fmt::Write;

use clap::Command;
use clap::builder::StyledStr;

use crate::base::text;

/// The columns that help takes at most.
pub const WIDTH: usize = 110;

const TASKS: [(&str, &[&str]); 6] = [
    (
        "Commands that need no cluster",
        &["run", "plan", "scenario", "verify"],
    ),
    (
        "Commands that put and get blocks",
        &["put", "get", "ls", "status"],
    ),
    (
        "Commands that make and run a cluster",
        &[
            "init",
            "up",
            "chain",
            "node",
            "client",
            "keygen",
            "provision",
        ],
    ),
    (
        "Commands that watch and attack one",
        &["dashboard", "fault", "link", "bench"],
    ),
    (
        "Commands that keep one well",
        &["health", "audit", "repair", "backup", "epoch"],
    ),
    ("Commands for research", &["code", "paper", "sweep"]),
];
/// The heading of those that no task lists.
const OTHERS: &str = "Commands for the shell";

/// Gives `root` that page. clap itself has one heading for all commands.
pub fn by_task(root: Command) -> Command {
    let mut built = root.clone();
    built.build();
    let is_listed = |name: &&str| TASKS.iter().any(|(_, names)| names.contains(name));
    let names = || built.get_subcommands().map(Command::get_name);
    let others: Vec<&str> = names().filter(|name| !is_listed(name)).collect();
    let widest = names().map(str::len).max().unwrap_or(0);

    let heading = built.get_styles().get_header();
    let literal = built.get_styles().get_literal();
    let mut page = StyledStr::from("{about-with-newline}\n{usage-heading} {usage}\n");
    for (task, names) in TASKS.into_iter().chain([(OTHERS, &others[..])]) {
        _ = writeln!(page, "\n{heading}{task}:{heading:#}");
        for command in names.iter().filter_map(|name| built.find_subcommand(name)) {
            let about = command.get_about().map(ToString::to_string);
            let lines = text::wrapped(&about.unwrap_or_default(), WIDTH - widest - 4);
            let about = lines.join(&format!("\n{:1$}", "", widest + 4));
            let name = command.get_name();
            _ = writeln!(page, "  {literal}{name:widest$}{literal:#}  {about}");
        }
    }
    _ = write!(
        page,
        "\n{heading}Options:{heading:#}\n{{options}}{{after-help}}"
    );
    root.help_template(page)
}
