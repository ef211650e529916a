//! Empties the outbox, with one task for each receiver so that a slow one holds up no other.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use actix_web::rt::{self, task::JoinHandle};
use tokio::time::timeout;

use super::jobs::{report, system};
use crate::context::{Core, Cx};
use crate::error::Result;
use crate::events::{self, kafka};
use crate::oauth::logout;
use crate::outbox::{self, Lane, Message, Undelivered, mail, sms};
use crate::sessions;

/// After this many failures in a row a lane rests for a second, however long its queue.
const FAILURES_BEFORE_REST: u32 = 5;

/// For each tenant and channel. Receivers that hang must not use up the connections that all tenants share.
const LANES_AT_ONCE: usize = 64;

#[derive(Default)]
pub struct Deliveries {
    tasks: RefCell<HashMap<Lane, JoinHandle<()>>>,
    resting_until_ms: RefCell<HashMap<Lane, i64>>,
    kafka: kafka::Producer,
}

impl Deliveries {
    /// Starts on each lane that has something due.
    pub async fn dispatch(self: &Rc<Self>, core: &Arc<Core>) -> Result<()> {
        let due = outbox::due_lanes(core).await?;
        let (mut tasks, mut resting) = (self.tasks.borrow_mut(), self.resting_until_ms.borrow_mut());
        tasks.retain(|_, task| !task.is_finished());
        resting.retain(|_, until| *until > core.clock.now_ms());
        let mut running: HashMap<(String, String), usize> = HashMap::new();
        let share = |lane: &Lane| (lane.tenant_id.clone(), lane.channel.clone());
        tasks.keys().for_each(|lane| *running.entry(share(lane)).or_default() += 1);
        for lane in due {
            let running = running.entry(share(&lane)).or_default();
            if *running >= LANES_AT_ONCE || resting.contains_key(&lane) || tasks.contains_key(&lane) {
                continue;
            }
            *running += 1;
            let (deliveries, core) = (Rc::clone(self), Arc::clone(core));
            tasks.insert(
                lane.clone(),
                rt::spawn(async move { report("delivery", deliveries.drain(&core, lane).await) }),
            );
        }
        Ok(())
    }

    pub async fn wait(&self) {
        futures_util::future::join_all(self.tasks.take().into_values()).await;
    }

    async fn drain(&self, core: &Arc<Core>, lane: Lane) -> Result<()> {
        let mut failures = 0;
        while let Some(message) = lane.claim(core).await? {
            let cx = system(core, &lane.tenant_id).await?;
            let late = |_| Err(Undelivered::Retry("the receiver did not answer in time".to_owned()));
            let attempt = timeout(outbox::ATTEMPT_PATIENCE, self.deliver(&cx, &lane.channel, &message));
            let outcome = attempt.await.unwrap_or_else(late);
            failures = if matches!(outcome, Err(Undelivered::Retry(_))) { failures + 1 } else { 0 };
            let rest_ms = match &outcome {
                Err(Undelivered::RetryAfter(seconds, _)) => Some(outbox::rest_ms(*seconds)),
                _ => (failures == FAILURES_BEFORE_REST).then_some(1000),
            };
            message.settle(core, outcome).await?;
            if let Some(rest_ms) = rest_ms {
                self.resting_until_ms.borrow_mut().insert(lane, core.clock.now_ms() + rest_ms);
                break;
            }
        }
        Ok(())
    }

    async fn deliver(&self, cx: &Cx, channel: &str, message: &Message) -> Result<(), Undelivered> {
        match channel {
            _ if cx.now() >= message.expires_at => {
                Err(Undelivered::GiveUp("it expired before it could be delivered".to_owned()))
            }
            mail::CHANNEL => mail::deliver(cx, message.payload(cx)?).await,
            sms::CHANNEL => sms::deliver(cx, message.payload(cx)?, message.expires_at).await,
            sessions::BACK_CHANNEL => logout::deliver(cx, message.payload(cx)?).await,
            events::webhooks::CHANNEL => events::webhooks::deliver(cx, message.payload(cx)?).await,
            kafka::CHANNEL => self.kafka.deliver(cx, message.payload(cx)?).await,
            // A newer node may know it.
            _ => Err(Undelivered::Retry("this version does not know the channel".to_owned())),
        }
    }
}
