//! Prometheus metrics. Every label value comes from the source code, never from a request or a
//! tenant, so the number of series is bounded.

use std::time::Duration;

use prometheus_client::encoding::text;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::metrics::info::Info;
use prometheus_client::registry::{Metric, Registry};

use crate::error::{Error, Result};

pub const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// In seconds. 0.2 is an edge because the sign-in alert is set there.
const BUCKETS: [f64; 12] = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.5, 1.0, 2.5, 10.0];

/// These start at zero: `rate()` cannot see a burst with which a series begins.
const ALERTING_EVENTS: [&str; 3] = ["login.succeeded", "login.failed", "grant.reuse_detected"];

type Labels<const N: usize> = [(&'static str, String); N];

pub struct Metrics {
    registry: Registry,
    requests: Family<Labels<3>, Counter>,
    durations: Family<Labels<2>, Histogram>,
    refusals: Family<Labels<1>, Counter>,
    events: Family<Labels<1>, Counter>,
    tokens: Family<Labels<1>, Counter>,
    outbox_messages: Family<Labels<1>, Gauge>,
    outbox_age: Family<Labels<1>, Gauge>,
    pub audit_backlog_age: Gauge,
    pub database_up: Gauge,
    pub declared_set_aside: Gauge,
    pub backup_interval: Gauge,
    pub last_backup: Gauge,
    pub spans_dropped: Counter,
}

fn add<M: Metric + Clone + Default>(registry: &mut Registry, name: &str, help: &str) -> M {
    let metric = M::default();
    registry.register(name, help, metric.clone());
    metric
}

impl Default for Metrics {
    fn default() -> Self {
        let mut registry = Registry::with_prefix("doorward");
        let all = &mut registry;
        let durations = Family::new_with_constructor((|| Histogram::new(BUCKETS)) as fn() -> Histogram);
        all.register("http_request_duration_seconds", "Time taken to answer a request", durations.clone());
        all.register("build", "The running version", Info::new([("version", env!("CARGO_PKG_VERSION"))]));
        let metrics = Self {
            durations,
            requests: add(all, "http_requests", "Requests answered"),
            refusals: add(all, "refusals", "Requests refused, by error code"),
            events: add(all, "events", "Audit events committed by this process"),
            tokens: add(all, "tokens_issued", "Successful answers of the token endpoint"),
            outbox_messages: add(all, "outbox_messages", "Messages not yet delivered"),
            outbox_age: add(all, "outbox_oldest_age_seconds", "Age of the oldest message not yet delivered"),
            audit_backlog_age: add(all, "audit_backlog_age_seconds", "Age of the oldest audit entry not yet chained"),
            database_up: add(all, "database_up", "Whether the database answered this scrape"),
            declared_set_aside: add(all, "declared_set_aside", "Declared entries that conflict with stored data"),
            backup_interval: add(all, "backup_interval_seconds", "Time between scheduled backups, or 0 when off"),
            last_backup: add(all, "last_backup_timestamp_seconds", "When the newest scheduled backup was made"),
            spans_dropped: add(all, "spans_dropped", "Spans lost to a full queue or a failing receiver"),
            registry,
        };
        for event in ALERTING_EVENTS {
            metrics.events.get_or_create(&[("event", event.to_owned())]).inc_by(0);
        }
        metrics
    }
}

impl Metrics {
    /// `route` is a pattern such as `/v1/admin/users/{id}`, never a path.
    pub fn count_request(&self, method: &'static str, route: &str, status: u16, took: Duration) {
        let (method, route) = (("method", method.to_owned()), ("route", route.replace(['\\', '"'], "")));
        self.requests.get_or_create(&[method.clone(), route.clone(), ("status", status.to_string())]).inc();
        self.durations.get_or_create(&[method, route]).observe(took.as_secs_f64());
    }

    pub fn count_refusal(&self, error: &'static str) {
        self.refusals.get_or_create(&[("error", error.to_owned())]).inc();
    }

    pub fn count_event(&self, name: &str) {
        self.events.get_or_create(&[("event", name.to_owned())]).inc();
    }

    pub fn count_tokens(&self, grant_type: &'static str) {
        self.tokens.get_or_create(&[("grant_type", grant_type.to_owned())]).inc();
    }

    /// Takes each channel that has messages, with their number and the oldest one's age.
    pub fn set_outbox(&self, backlog: Vec<(String, i64, i64)>) {
        self.outbox_messages.clear();
        self.outbox_age.clear();
        for (channel, messages, age) in backlog {
            let labels = [("channel", channel)];
            self.outbox_messages.get_or_create(&labels).set(messages);
            self.outbox_age.get_or_create(&labels).set(age.max(0));
        }
    }

    pub fn render(&self) -> Result<String> {
        let mut rendered = String::new();
        text::encode(&mut rendered, &self.registry).map_err(Error::internal)?;
        Ok(rendered)
    }
}
