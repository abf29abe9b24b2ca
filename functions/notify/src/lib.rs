//! Delivers the outbox. A delivery is made at least once, always under the same id.

mod address;
mod email;
mod http_channels;
pub mod lambda;
mod outbox;
mod post;
mod smtp;

use std::time::Duration;

use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::time::{sleep, timeout};
use tollgate_shared::{
    alert::Channel,
    aws::Aws,
    clock::Clock,
    database::Database,
    http_client::Egress,
    job::{self, Time},
    secrets::Secrets,
    settings::{AlertSettings, Settings, SettingsError},
    store::{BoxError, StoreError, causes},
};

use self::outbox::Delivery;

const DELIVERIES_AT_ONCE: usize = 32;
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(15);
/// How often the outbox is looked at, when nothing else prompts it.
pub const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// Why an attempt failed. It is shown to operators, so it holds no URL and no secret.
struct Failure {
    reason: String,
    /// The least that the receiver asked us to wait.
    retry_after: Duration,
}

impl<E: Into<BoxError>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self { reason: causes(error.into().as_ref()), retry_after: Duration::ZERO }
    }
}

pub struct Notifier {
    database: Database,
    settings: AlertSettings,
    egress: Egress,
    secrets: Secrets,
    aws: Aws,
    clock: Clock,
}

impl Notifier {
    pub fn new(
        settings: &Settings,
        database: Database,
        aws: Aws,
        clock: Clock,
    ) -> Result<Self, SettingsError> {
        if let Some(from) = &settings.alerts.email_from {
            from.parse::<lettre::message::Mailbox>()
                .map_err(|error| SettingsError::invalid("TOLLGATE_EMAIL_FROM", error))?;
        }
        let secrets = Secrets::new(aws.clone());
        Ok(Self {
            database,
            settings: settings.alerts.clone(),
            egress: settings.egress(&secrets),
            secrets,
            aws,
            clock,
        })
    }

    /// Returns how many attempts it made, once nothing is due or time is up. New deliveries are taken
    /// up while slow ones are under way.
    pub async fn deliver_due(&self, time: Time) -> Result<u64, StoreError> {
        let (mut under_way, mut attempts, mut failure) = (FuturesUnordered::new(), 0, Ok(()));
        loop {
            let room = DELIVERIES_AT_ONCE - under_way.len();
            if room > 0 && failure.is_ok() && !time.is_up() {
                // The attempts under way hold connections too, so they are driven meanwhile.
                let mut claiming = Box::pin(outbox::claim(&self.database, room, self.clock.now()));
                let claimed = loop {
                    tokio::select! {
                        claimed = &mut claiming => break claimed,
                        Some(recorded) = under_way.next() => failure = failure.and(recorded),
                    }
                };
                match claimed {
                    Ok(claimed) => {
                        attempts += claimed.len() as u64;
                        under_way
                            .extend(claimed.into_iter().map(|delivery| self.attempt(delivery)));
                    }
                    Err(error) => failure = Err(error),
                }
            }
            tokio::select! {
                recorded = under_way.next() => match recorded {
                    Some(recorded) => failure = failure.and(recorded),
                    None => return failure.map(|()| attempts),
                },
                () = sleep(POLL_INTERVAL) => {}
            }
        }
    }

    /// Puts on record that retries are being looked for.
    pub async fn note_scheduled_run(&self) -> Result<(), StoreError> {
        job::note_run(&self.database, "notify", self.clock.now()).await
    }

    async fn attempt(&self, delivery: Delivery) -> Result<(), StoreError> {
        let sent = timeout(ATTEMPT_TIMEOUT, Box::pin(self.send(&delivery))).await;
        let sent =
            sent.unwrap_or_else(|_| Err(format!("no answer within {ATTEMPT_TIMEOUT:?}").into()));
        if let Err(Failure { reason, .. }) = &sent {
            tracing::warn!(delivery_id = %delivery.id, attempt = delivery.attempts, reason, "a delivery failed");
        }
        outbox::record(&self.database, &delivery, sent, self.clock.now()).await
    }

    async fn send(&self, delivery: &Delivery) -> Result<(), Failure> {
        match serde_json::from_value(delivery.channel.clone())? {
            Channel::Webhook { url, secret } => self.webhook(delivery, &url, secret.as_ref()).await,
            Channel::Slack { url } => self.slack(delivery, &url).await,
            Channel::Telegram { token, chat_id } => self.telegram(delivery, &token, &chat_id).await,
            Channel::Email { to } => self.email(delivery, &to).await,
        }
    }
}
