//! Delivery to Kafka, in the order of the audit chain. A user's events share a partition.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use rskafka::BackoffConfig;
use rskafka::chrono::DateTime;
use rskafka::client::partition::{Compression, PartitionClient, UnknownTopicHandling};
use rskafka::client::{ClientBuilder, Credentials, SaslConfig};
use rskafka::record::Record;
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;

use crate::audit::chain;
use crate::audit::format::Link;
use crate::config::events::{Audit, SaslMechanism};
use crate::context::Cx;
use crate::crypto;
use crate::error::Result;
use crate::outbox::{self, Undelivered};

pub const CHANNEL: &str = "kafka";

/// Half of a broker's usual limit. One tenant's large events must not make a batch that blocks the topic for all.
const REQUEST_BYTES: usize = 512 * 1024;

type Fault = Box<dyn std::error::Error>;

/// The entries numbered from `after + 1` to `through`.
#[derive(Serialize, Deserialize)]
pub struct Batch {
    after: i64,
    through: i64,
}

pub(super) async fn enqueue(cx: &Cx, links: &[Link]) -> Result<()> {
    let Some((first, last)) = links.first().zip(links.last()).filter(|_| !cx.config.server.kafka.brokers.is_empty())
    else {
        return Ok(());
    };
    let batch = Batch { after: first.seq - 1, through: last.seq };
    outbox::enqueue_in_order(cx, CHANNEL, first.seq, &batch, cx.now() + Audit::SHORTEST_HOT.as_secs()).await
}

/// Keeps its connections from one batch to the next, until one fails.
#[derive(Default)]
pub struct Producer {
    partitions: Mutex<Vec<PartitionClient>>,
}

impl Producer {
    pub async fn deliver(&self, cx: &Cx, batch: Batch) -> Result<(), Undelivered> {
        let mut kept = self.partitions.lock().await;
        *kept = produce(cx, std::mem::take(&mut kept), batch)
            .await
            .map_err(|fault| Undelivered::Retry(format!("Kafka: {fault}")))?;
        Ok(())
    }
}

async fn produce(cx: &Cx, mut partitions: Vec<PartitionClient>, batch: Batch) -> Result<Vec<PartitionClient>, Fault> {
    if partitions.is_empty() {
        partitions = connect(cx).await?;
    }
    let mut records: BTreeMap<usize, Vec<Record>> = BTreeMap::new();
    for link in chain::links(cx, batch.after, batch.through).await? {
        let key = format!("{}/{}", link.tenant, link.user_id.as_deref().unwrap_or_default());
        let [a, b, c, ..] = crypto::sha256(key.as_bytes());
        records.entry(u32::from_be_bytes([0, a, b, c]) as usize % partitions.len()).or_default().push(Record {
            key: Some(key.into_bytes()),
            value: Some(super::payload(&link).to_string().into_bytes()),
            headers: BTreeMap::from([("type".to_owned(), link.event.into_bytes())]),
            timestamp: DateTime::from_timestamp_millis(cx.clock.now_ms()).unwrap_or_default(),
        });
    }
    for (partition, records) in records {
        for request in in_requests(records) {
            partitions[partition].produce(request, Compression::NoCompression).await?;
        }
    }
    Ok(partitions)
}

fn in_requests(records: Vec<Record>) -> Vec<Vec<Record>> {
    let (mut requests, mut bytes) = (Vec::<Vec<Record>>::new(), 0);
    for record in records {
        bytes += record.approximate_size();
        match requests.last_mut().filter(|_| bytes <= REQUEST_BYTES) {
            Some(request) => request.push(record),
            None => {
                bytes = record.approximate_size();
                requests.push(vec![record]);
            }
        }
    }
    requests
}

async fn connect(cx: &Cx) -> Result<Vec<PartitionClient>, Fault> {
    let options = &cx.config.server.kafka;
    if options.brokers.is_empty() {
        return Err("kafka.brokers is no longer set".into());
    }
    // The outbox does the retrying.
    let brief = BackoffConfig { deadline: Some(Duration::from_secs(1)), ..BackoffConfig::default() };
    let mut builder = ClientBuilder::new(options.brokers.clone()).client_id("doorward").backoff_config(brief);
    if options.tls {
        builder = builder.tls_config(Arc::new(crate::outbound::tls::client_config(&cx.config.server.outbound)?));
    }
    if let Some((username, password)) = options.username.clone().zip(options.password.as_ref()) {
        let credentials = Credentials::new(username, password.expose().to_owned());
        builder = builder.sasl_config(match options.mechanism {
            SaslMechanism::Plain => SaslConfig::Plain(credentials),
            SaslMechanism::ScramSha256 => SaslConfig::ScramSha256(credentials),
            SaslMechanism::ScramSha512 => SaslConfig::ScramSha512(credentials),
        });
    }
    let client = builder.build().await?;
    let topic = client
        .list_topics()
        .await?
        .into_iter()
        .find(|topic| topic.name == options.topic && !topic.partitions.is_empty());
    let mut partitions = Vec::new();
    for partition in topic.ok_or_else(|| format!("the topic {} does not exist; create it", options.topic))?.partitions {
        partitions.push(client.partition_client(options.topic.clone(), partition, UnknownTopicHandling::Error).await?);
    }
    Ok(partitions)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_batch_is_split_in_order() {
        let record = |kib: usize| Record {
            key: None,
            value: Some(vec![0; kib * 1024]),
            headers: BTreeMap::new(),
            timestamp: DateTime::default(),
        };
        let sizes = |request: Vec<Record>| request.iter().map(|record| record.approximate_size() / 1024).collect();
        let requests = in_requests([300, 200, 100, 600, 1, 2].map(record).into());
        let sizes: Vec<Vec<usize>> = requests.into_iter().map(sizes).collect();
        assert_eq!(sizes, [vec![300, 200], vec![100], vec![600], vec![1, 2]]);
    }
}
