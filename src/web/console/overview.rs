//! The front page.

use askama::Template;

use super::admin::Admin;
use super::parts::{Cell, Facts, Link, Note, Table};
use super::refusals;
use super::screen::{Panel, Screen};
use crate::audit::search::{self, Day};
use crate::clock;
use crate::directory::clients::Client;
use crate::directory::declared::{SetAside, set_aside};
use crate::directory::resource::{self, PageQuery, Resource};
use crate::web::Reply;

const DAYS: i64 = 14;
const REFUSALS: u32 = 5;

pub async fn show(admin: &Admin) -> Reply {
    let cx = &admin.cx;
    let register = Link::new("Register an app", admin.link("/clients/register", &[]));
    let invite = Link::new("Invite a user", admin.link("/users/invite", &[]));
    let buttons = [("client", register), ("user", invite)].into_iter().filter(|(kind, _)| admin.may("write", kind));
    let mut screen = Screen::new(admin, "", "Overview").buttons(buttons.map(|(_, link)| link));
    let first = PageQuery { limit: 1, ..PageQuery::default() };
    if admin.may("write", Client::KIND)
        && admin.may("read", Client::KIND)
        && resource::list::<Client>(cx, &first).await?.is_empty()
    {
        let text =
            "Start with “Register an app”: give its kind and URL, paste the settings that you get, and try a sign-in.";
        screen = screen.notes([Note::success(text)]);
    }
    screen = screen.panel(conflicts(set_aside::list(cx).await?));
    if admin.may("read", "audit") {
        admin.visit.flush_refusals().await?;
        let chart = Chart::of(&search::sign_ins_by_day(cx, DAYS).await?);
        screen = screen
            .panel(Panel::titled(format!("The last {DAYS} days")).with(chart))
            .panel(Panel::titled("Latest refusals").with(refusals::recent(admin, REFUSALS).await?));
    }
    let discovery = cx.tenant.url("/.well-known/openid-configuration");
    let facts = Facts::default()
        .row("Issuer", Cell::code(cx.tenant.issuer.as_str()))
        .row("Discovery", Cell::code(&discovery).to(discovery))
        .row("Version", Cell::text(env!("CARGO_PKG_VERSION")));
    screen.panel(Panel::titled("This server").with(facts)).show()
}

fn conflicts(entries: Vec<SetAside>) -> Option<Panel> {
    entries.first()?;
    let advice = "These entries of the configuration file conflict with stored data, so only what they take away is \
                  in force. They are tried again at the next start or reload.";
    let rows = entries.into_iter().map(|SetAside { tenant, kind, id, reason }| {
        vec![Cell::code(id).detail(format!("{kind} in {tenant}")), Cell::text(reason)]
    });
    let table = Table::new(&["Entry", "Conflict"], rows, "");
    Some(Panel::titled("Declared entries set aside").with(Note::warning(advice)).with(table))
}

/// Across in percent and down in pixels, so that the bars stretch and the text does not.
#[derive(Template)]
#[template(path = "console/chart.html")]
struct Chart {
    columns: Vec<Column>,
    succeeded: i64,
    failed: i64,
    /// The count at the top line.
    ceiling: i64,
}

struct Column {
    date: String,
    succeeded: Bar,
    failed: Bar,
    middle: String,
}

struct Bar {
    count: i64,
    x: String,
    y: i64,
    width: String,
    height: i64,
}

impl Column {
    fn bars(&self) -> [(&str, &Bar); 2] {
        [("succeeded", &self.succeeded), ("failed", &self.failed)]
    }

    fn day_of_month(&self) -> &str {
        self.date.rsplit('-').next().unwrap_or_default().trim_start_matches('0')
    }
}

impl Chart {
    const FLOOR: i64 = 170;
    const TALLEST: i64 = 150;

    /// In percent: room for the scale's numbers.
    const MARGIN: f64 = 5.0;

    fn of(days: &[Day]) -> Self {
        let ceiling = round_ceiling(days.iter().map(|day| day.succeeded.max(day.failed)).max().unwrap_or(0));
        let slot = (100.0 - Self::MARGIN) / days.len() as f64;
        let columns = days.iter().enumerate().map(|(index, day)| {
            let across = |share: f64| format!("{:.2}%", Self::MARGIN + (index as f64 + share) * slot);
            let bar = |count: i64, share| {
                // One failure among thousands of sign-ins must still show.
                let height = (count * Self::TALLEST / ceiling).max(count.min(1) * 2);
                Bar { count, x: across(share), y: Self::FLOOR - height, width: format!("{:.2}%", slot * 0.36), height }
            };
            Column {
                date: clock::rfc3339(day.starts_at).chars().take(10).collect(),
                succeeded: bar(day.succeeded, 0.12),
                failed: bar(day.failed, 0.52),
                middle: across(0.5),
            }
        });
        Self {
            columns: columns.collect(),
            succeeded: days.iter().map(|day| day.succeeded).sum(),
            failed: days.iter().map(|day| day.failed).sum(),
            ceiling,
        }
    }

    /// The height and count of each line.
    fn grid(&self) -> [(i64, i64); 3] {
        [0, 1, 2].map(|halves| (Self::FLOOR - Self::TALLEST * halves / 2, self.ceiling * halves / 2))
    }

    fn table(&self) -> Table {
        let rows = self.columns.iter().rev().map(|column| {
            [column.date.clone(), column.succeeded.count.to_string(), column.failed.count.to_string()]
                .map(Cell::text)
                .into()
        });
        Table::new(&["Day", "Sign-ins", "Failures"], rows, "")
    }
}

/// The least round, even number that is at least `count`.
fn round_ceiling(count: i64) -> i64 {
    let mut round = (0..18).flat_map(|power| [2, 4, 6, 8, 10].map(|digit| digit * 10_i64.pow(power)));
    round.find(|ceiling| *ceiling >= count).unwrap_or(count)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bars_are_to_scale_and_only_zero_is_invisible() {
        let day = |succeeded, failed| Day { starts_at: 0, succeeded, failed };
        let chart = Chart::of(&[day(3900, 1), day(2000, 0)]);
        let heights: Vec<_> = chart.columns.iter().map(|day| (day.succeeded.height, day.failed.height)).collect();
        assert_eq!((chart.ceiling, heights), (4000, vec![(146, 2), (75, 0)]));
        assert_eq!(Chart::of(&[day(0, 0)]).grid().map(|(_, count)| count), [0, 1, 2]);
    }
}
