//! Who is calling: a key and its tenant, cached on the instance.
//!
//! A cached profile is never trusted alone. Admission compares its version with the one in Redis.

use std::{
    hash::{BuildHasher, RandomState},
    sync::Arc,
};

use chrono::{DateTime, TimeDelta, Utc};
use http::HeaderMap;
use quick_cache::sync::Cache;
use tokio::{sync::Mutex, time::Instant};
use tokio_util::task::TaskTracker;
use tollgate_shared::{
    clock::Clock,
    credential::CredentialHash,
    directory::Directory,
    limit::{LimitName, Subject},
    policy::Rules,
    redis::Exchange,
    store::{Store, StoreError},
    tenant::{KeyEntry, TenantEntry},
};

use crate::{
    DIRECTORY_TIMEOUT, Gateway, REDIS_TIME,
    admission::AfterTurn,
    freshness::{Freshness, REFRESH_TIMEOUT, Refresh},
    headers,
    refusal::{Code, Refusal},
};

/// Bounds how long a Redis that was rolled back can keep an old profile in force.
const LIFETIME: TimeDelta = TimeDelta::seconds(60);
const UNKNOWN_LIFETIME: TimeDelta = TimeDelta::seconds(5);
const MAX_PROFILES: usize = 50_000;
const MAX_UNKNOWN: usize = 10_000;
const READS_AT_ONCE: usize = 64;

pub struct Profile {
    pub key: KeyEntry,
    pub tenant: TenantEntry,
    pub rules: Arc<Rules>,
    pub after_turn: AfterTurn,
    read_began: Instant,
    freshness: Freshness,
}

impl Profile {
    /// Whether it has every change that was complete at `moment`.
    pub fn is_current_at(&self, moment: Instant) -> bool {
        self.read_began >= moment
    }

    /// No later change can undo this.
    pub fn check_not_revoked(&self) -> Result<(), Refusal> {
        if self.key.revoked || self.tenant.deleted {
            return Err(Refusal::new(Code::InvalidKey, "This Tollgate key has been revoked."));
        }
        Ok(())
    }

    pub fn check_usable(&self, now: DateTime<Utc>) -> Result<(), Refusal> {
        self.check_not_revoked()?;
        if self.tenant.suspended {
            return Err(Refusal::new(Code::PolicyDenied, "This key's tenant is suspended."));
        }
        if let Some(expiry) = self.key.spec.expires_at.filter(|expiry| *expiry <= now) {
            let message = format!("This Tollgate key expired at {expiry:?}.");
            return Err(Refusal::new(Code::InvalidKey, message));
        }
        Ok(())
    }

    pub fn limit(&self, subject: &Subject, name: LimitName) -> Option<u128> {
        self.tenant.limit_of(subject, Some(&self.key.spec), name)
    }
}

pub struct Profiles {
    directory: Arc<dyn Directory>,
    clock: Clock,
    tasks: TaskTracker,
    known: Cache<CredentialHash, Arc<Profile>>,
    /// Apart, so that a flood of wrong keys evicts no right one.
    unknown: Cache<CredentialHash, DateTime<Utc>>,
    /// Calls that miss together wait for one read.
    reading: [Mutex<()>; READS_AT_ONCE],
    hasher: RandomState,
}

fn unknown_key() -> Refusal {
    Refusal::new(Code::InvalidKey, "This is not a valid Tollgate key.")
}

impl Profiles {
    pub fn new(directory: Arc<dyn Directory>, clock: Clock, tasks: TaskTracker) -> Arc<Self> {
        Arc::new(Self {
            directory,
            clock,
            tasks,
            known: Cache::new(MAX_PROFILES),
            unknown: Cache::new(MAX_UNKNOWN),
            reading: std::array::from_fn(|_| Mutex::new(())),
            hasher: RandomState::new(),
        })
    }

    pub async fn identify(self: &Arc<Self>, key: &str) -> Result<Arc<Profile>, Refusal> {
        let hash = CredentialHash::of(key);
        let profile = match self.known.get(&hash) {
            Some(cached) => self.keep_fresh(cached).await,
            None => self.load(&hash, None).await?.ok_or_else(unknown_key)?,
        };
        profile.check_not_revoked()?;
        Ok(profile)
    }

    /// The same key's profile as of `moment` or later.
    pub async fn reload(
        &self,
        stale: &Profile,
        moment: Instant,
    ) -> Result<Arc<Profile>, StoreError> {
        // Keys are never removed from the directory, so one that is gone means that it was emptied.
        let found = self.load(&stale.key.hash, Some(moment)).await?;
        found.ok_or_else(|| Store::Directory.failed("a known key is missing"))
    }

    async fn keep_fresh(self: &Arc<Self>, cached: Arc<Profile>) -> Arc<Profile> {
        match cached.freshness.check(self.clock.now(), LIFETIME) {
            Refresh::No => cached,
            Refresh::Now => Box::pin(self.clone().refresh(cached)).await,
            Refresh::InBackground => {
                self.tasks.spawn(self.clone().refresh(cached.clone()));
                cached
            }
        }
    }

    async fn refresh(self: Arc<Self>, cached: Arc<Profile>) -> Arc<Profile> {
        let just_after = cached.read_began + std::time::Duration::from_nanos(1);
        Store::Directory
            .within(REFRESH_TIMEOUT, self.reload(&cached, just_after))
            .await
            .unwrap_or_else(|error| {
                tracing::warn!(%error, key_id = %cached.key.id, "cannot refresh a profile");
                cached.freshness.note_failure(self.clock.now());
                cached
            })
    }

    async fn load(
        &self,
        hash: &CredentialHash,
        current_at: Option<Instant>,
    ) -> Result<Option<Arc<Profile>>, StoreError> {
        let load = async {
            let _reading =
                self.reading[self.hasher.hash_one(hash) as usize % READS_AT_ONCE].lock().await;
            let (cached, now) = (self.known.get(hash), self.clock.now());
            if cached.as_ref().is_some_and(|p| current_at.is_none_or(|at| p.is_current_at(at))) {
                return Ok(cached);
            }
            if self.unknown.get(hash).is_some_and(|seen| (now - seen).abs() < UNKNOWN_LIFETIME) {
                return Ok(None);
            }
            let found = self.read(hash, cached.as_deref()).await?;
            match &found {
                Some(profile) => self.known.insert(hash.clone(), profile.clone()),
                None if cached.is_none() => self.unknown.insert(hash.clone(), now),
                None => {}
            }
            Ok(found)
        };
        Store::Directory.within(DIRECTORY_TIMEOUT, Box::pin(load)).await
    }

    /// The key is read after its tenant, so that it is at least as new as the version it is cached under.
    async fn read(
        &self,
        hash: &CredentialHash,
        cached: Option<&Profile>,
    ) -> Result<Option<Arc<Profile>>, StoreError> {
        let (read_began, now) = (Instant::now(), self.clock.now());
        let first = match cached {
            Some(profile) => Some(profile.key.clone()),
            None => self.directory.key(hash).await?,
        };
        let Some(first) = first.filter(|key| key.hash.matches(hash)) else {
            return Ok(None);
        };
        let tenant = self.directory.tenant(first.tenant_id).await?;
        let tenant = tenant.ok_or_else(|| Store::Directory.failed("a key's tenant is missing"))?;
        let unchanged = first.version == tenant.version
            || cached.is_some_and(|profile| profile.tenant.version == tenant.version);
        let key = if unchanged { Some(first) } else { self.directory.key(hash).await? };
        Ok(key.map(|key| {
            Arc::new(Profile {
                rules: Arc::new(Rules::combine(&tenant.policy, &key.spec.policy)),
                key,
                tenant,
                after_turn: AfterTurn::default(),
                read_began,
                freshness: Freshness::read_at(now),
            })
        }))
    }
}

/// The caller's profile, for a route that runs no admission script to check it.
pub async fn current_profile(
    gateway: &Gateway,
    headers: &HeaderMap,
) -> Result<Arc<Profile>, Refusal> {
    let began = Instant::now();
    let profile = gateway.profiles.identify(headers::key(headers)?).await?;
    let profile = confirm(gateway, profile, began).await?;
    profile.check_usable(gateway.clock.now())?;
    Ok(profile)
}

/// The profile as of `moment`.
pub async fn confirm(
    gateway: &Gateway,
    profile: Arc<Profile>,
    moment: Instant,
) -> Result<Arc<Profile>, StoreError> {
    if profile.is_current_at(moment) {
        return Ok(profile);
    }
    let (counters, mut exchange) = (&gateway.stores.counters, Exchange::within(REDIS_TIME));
    let (version, _) = counters.read(profile.tenant.id, &[], &mut exchange).await?;
    if version == Some(profile.tenant.version) {
        return Ok(profile);
    }
    gateway.profiles.reload(&profile, moment).await
}
