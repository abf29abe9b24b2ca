//! A route that takes a Tollgate key: the caller's limits, and the route's price, through the same
//! reservation and ledger as an AI call.

use std::sync::Arc;

use axum::response::Response;
use chrono::{DateTime, Utc};
use http::HeaderMap;
use tokio::time::Instant;
use tollgate_shared::{amount::Usd, event::Status};

use crate::{
    Gateway,
    admission::{self, Admitted, Quotable, Quote},
    labels::{Identity, Labels},
    prices::Prices,
    profile::{self, Profile},
    refusal::Refusal,
    settlement::{self, Settled},
};

pub struct Caller {
    pub profile: Arc<Profile>,
    route: String,
    price: Option<Usd>,
    labels: Labels,
    began: Instant,
}

impl Quotable for Caller {
    fn began(&self) -> Instant {
        self.began
    }

    fn quote(
        &self,
        profile: &Profile,
        prices: Arc<Prices>,
        now: DateTime<Utc>,
    ) -> Result<Quote, Refusal> {
        profile.check_usable(now)?;
        Quote::of_route(profile, prices, &self.route, self.price, self.labels.clone())
    }
}

impl Caller {
    pub async fn identify(
        gateway: &Gateway,
        route: &str,
        price: Option<Usd>,
        headers: &HeaderMap,
    ) -> Result<Self, Refusal> {
        let began = Instant::now();
        let profile = profile::current_profile(gateway, headers).await?;
        Ok(Self {
            profile,
            route: route.to_owned(),
            price,
            labels: Labels::read(headers, &Identity::default())?,
            began,
        })
    }

    /// None for a free request that no limit counts, which needs no reservation.
    pub async fn admit(&self, gateway: &Arc<Gateway>) -> Result<Option<Admitted>, Refusal> {
        let all = [
            &self.profile.tenant.limits,
            &self.profile.tenant.user_limits,
            &self.profile.key.spec.limits,
        ];
        if self.price.is_none()
            && all.iter().all(|limits| limits.rpm_limit.or(limits.concurrency_limit).is_none())
        {
            return Ok(None);
        }
        match admission::admit(gateway, self.profile.clone(), self).await {
            Ok(admitted) => Ok(Some(admitted)),
            Err(denied) => {
                let (denied, own) = (*denied, gateway.clone());
                gateway.tasks.spawn(async move { denied.aftermath.publish(&own).await });
                Err(denied.refusal)
            }
        }
    }
}

/// A request is charged once its answer's status is known, unless that is an error.
pub async fn settle(gateway: &Gateway, admitted: Admitted, response: &mut Response) -> Settled {
    let Admitted { mut reservation, headers, .. } = admitted;
    let succeeded = response.status().as_u16() < 400;
    let settled = if reservation.event.status == Status::Abandoned && succeeded {
        (reservation.event.status, reservation.event.estimated) = (Status::Completed, false);
        settlement::settle(gateway, reservation).await
    } else {
        settlement::release(gateway, reservation, Status::Unbilled).await
    };
    let event = settled.event();
    let own = [
        ("x-tollgate-request-id", event.id.to_string()),
        ("x-tollgate-cost-usd", event.cost_usd.to_string()),
    ];
    response.headers_mut().extend(headers);
    response.headers_mut().extend(own.into_iter().filter_map(|(name, value)| {
        Some((http::HeaderName::from_static(name), value.try_into().ok()?))
    }));
    settled
}
