//! Which limit refused a call, and how to say so. Pure.

use chrono::{DateTime, Utc};
use tollgate_shared::{
    alert::LimitNotice,
    counters::{Claim, Counter, Output, Standing},
    limit::{LimitName, Subject},
};

use crate::{
    profile::Profile,
    refusal::{Code, Refusal, seconds_until},
};

pub struct Breach<'a> {
    pub claim: &'a Claim,
    pub standing: Standing,
    pub code: Code,
    ceiling: u128,
    hold: u128,
}

impl Breach<'_> {
    /// None if only calls in flight stood in the way.
    pub fn notice(&self, profile: &Profile, at: DateTime<Utc>) -> Option<LimitNotice> {
        let Counter { subject, name, .. } = self.claim.counter.clone();
        let limit = profile
            .limit(&subject, name)
            .or((name == LimitName::Credits).then_some(self.ceiling))
            .filter(|_| self.code != Code::FundsHeld)?;
        let in_flight = if self.claim.counter.period().is_none() { self.standing.held } else { 0 };
        Some(LimitNotice {
            tenant_id: profile.tenant.id,
            subject,
            name,
            at,
            limit,
            used: self.standing.spent + in_flight,
        })
    }
}

/// Every limit that the call does not fit, the one that waiting is least likely to mend first.
pub fn all<'a>(claims: &'a [Claim], standings: &[Standing], cap: u64) -> Vec<Breach<'a>> {
    let breach = |(claim, &standing): (&'a Claim, &Standing)| {
        let (ceiling, hold) = (claim.ceiling?, claim.hold(cap));
        Some(Breach {
            code: code(claim.counter.name, ceiling, standing, hold)?,
            claim,
            standing,
            ceiling,
            hold,
        })
    };
    let mut breaches = Vec::from_iter(claims.iter().zip(standings).filter_map(breach));
    breaches.sort_by_key(|breach| {
        let gravity = (breach.code.is_lasting(), breach.code != Code::FundsHeld);
        std::cmp::Reverse((gravity, breach.claim.counter.resets_at()))
    });
    breaches
}

fn code(name: LimitName, ceiling: u128, standing: Standing, hold: u128) -> Option<Code> {
    let exceeds = |used: u128| {
        (ceiling == 0 && name != LimitName::Credits) || (hold > 0 && used + hold > ceiling)
    };
    if !exceeds(standing.spent + standing.held) {
        return None;
    }
    Some(match name {
        LimitName::RpmLimit | LimitName::TpmLimit | LimitName::ConcurrencyLimit if exceeds(0) => {
            Code::ExceedsLimit
        }
        // A request in flight will count when it ends, so it is as good as spent.
        LimitName::RpmLimit | LimitName::ConcurrencyLimit => Code::RateLimited,
        _ if !exceeds(standing.spent) => Code::FundsHeld,
        LimitName::TpmLimit => Code::RateLimited,
        LimitName::DailyBudgetUsd | LimitName::MonthlyBudgetUsd => Code::BudgetExceeded,
        LimitName::AiTokenQuota => Code::QuotaExhausted,
        LimitName::Credits => Code::CreditsExhausted,
    })
}

pub fn refusal(
    breaches: &[Breach],
    profile: &Profile,
    output: Output,
    now: DateTime<Utc>,
) -> Refusal {
    let Some(worst) = breaches.first() else {
        // The script's sums are inexact only with millions of dollars in flight.
        return Refusal::new(Code::FundsHeld, "Calls in flight hold what this one needs.")
            .retry_after(1);
    };
    let mut message =
        describe(worst, profile, output.is_open() || worst.hold < worst.claim.hold(output.most()));
    if let Some(cap) = cap_that_fits(breaches).filter(|_| !output.is_open()) {
        message += &format!(" An output cap of {cap} tokens would fit.");
    }
    let refusal = Refusal::new(worst.code, message);
    match (worst.code, worst.claim.counter.resets_at()) {
        (Code::RateLimited, Some(end)) => refusal.retry_after(seconds_until(end, now)),
        (Code::RateLimited | Code::FundsHeld, _) => refusal.retry_after(1),
        _ => refusal,
    }
}

fn cap_that_fits(breaches: &[Breach]) -> Option<u128> {
    let fitting = |breach: &Breach| {
        let taken = breach.standing.spent + breach.standing.held + breach.claim.fixed;
        let free = breach.ceiling.saturating_sub(taken);
        free.checked_div(breach.claim.per_output_token).unwrap_or(0)
    };
    breaches.iter().map(fitting).min().filter(|cap| *cap > 0)
}

pub fn whose(subject: &Subject) -> String {
    match subject {
        Subject::Tenant => "the tenant".to_owned(),
        Subject::Key(_) => "this key".to_owned(),
        Subject::User(user) if user.is_empty() => "calls that name no user".to_owned(),
        Subject::User(user) => format!("the user \"{user}\""),
    }
}

fn describe(breach: &Breach, profile: &Profile, cap_is_least: bool) -> String {
    let counter = &breach.claim.counter;
    let amount = |quantity| counter.name.unit().in_words(quantity);
    if counter.name == LimitName::Credits {
        let [left, held, hold] = [breach.ceiling, breach.standing.held, breach.hold].map(amount);
        return format!(
            "The tenant's wallet cannot pay for this call: {left} left, overage included, {held} in flight, and this call needs {hold}."
        );
    }
    let limit = profile.limit(&counter.subject, counter.name).unwrap_or(breach.ceiling);
    let problem = match breach.code {
        Code::FundsHeld => "Calls in flight hold too much of",
        Code::ExceedsLimit => "This call is larger than the whole",
        _ => "This call would pass",
    };
    let article = if breach.code == Code::ExceedsLimit { "" } else { " the" };
    let needs = if cap_is_least && breach.claim.per_output_token > 0 { "at least " } else { "" };
    let resets = counter
        .resets_at()
        .filter(|_| breach.code != Code::ExceedsLimit)
        .map(|time| format!(" It resets at {time:?}."));
    format!(
        "{problem}{article} {} of {} ({}: {}): {} used, {} in flight, and this call needs {needs}{}.{}",
        counter.name.in_words(),
        whose(&counter.subject),
        counter.name.field(),
        amount(limit),
        amount(breach.standing.spent),
        amount(breach.standing.held),
        amount(breach.hold),
        resets.unwrap_or_default(),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_says_whether_waiting_can_mend_it() {
        use LimitName::*;
        for (name, ceiling, spent, held, hold, expected) in [
            (DailyBudgetUsd, 10, 5, 0, 5, None),
            (DailyBudgetUsd, 10, 5, 1, 5, Some(Code::FundsHeld)),
            (DailyBudgetUsd, 10, 6, 1, 5, Some(Code::BudgetExceeded)),
            (DailyBudgetUsd, 0, 0, 0, 0, Some(Code::BudgetExceeded)),
            (DailyBudgetUsd, 10, 12, 0, 0, None),
            (AiTokenQuota, 10, 0, 0, 11, Some(Code::QuotaExhausted)),
            (TpmLimit, 10, 0, 0, 11, Some(Code::ExceedsLimit)),
            (TpmLimit, 10, 6, 0, 5, Some(Code::RateLimited)),
            (TpmLimit, 10, 0, 6, 5, Some(Code::FundsHeld)),
            (RpmLimit, 1, 0, 1, 1, Some(Code::RateLimited)),
            (ConcurrencyLimit, 1, 0, 1, 1, Some(Code::RateLimited)),
        ] {
            assert_eq!(code(name, ceiling, Standing { spent, held }, hold), expected, "{name:?}");
        }
    }
}
