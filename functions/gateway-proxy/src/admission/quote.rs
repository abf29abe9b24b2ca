//! Where a call would go, what would be sent, and the most that it can cost. Pure.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use tollgate_shared::{
    amount::{Credits, Usd},
    counters::{MAX_PER_CALL, Output},
    event::{Status, UsageEvent},
    id::CallId,
    limit::Unit,
    policy::{OutputCap, Rules},
    price::{Ceiling, DEFAULT_MAX_OUTPUT_TOKENS, Selection, Served},
    upstream::Api,
    usage::Usage,
};

use crate::{
    estimate::Survey,
    incoming::Incoming,
    json::Object,
    labels::Labels,
    policy,
    prices::{Priced, Prices},
    profile::Profile,
    refusal::{Code, Refusal},
};

/// An upstream that serves the model, and the model's price there. A free call needs none.
#[derive(Clone)]
pub struct Route {
    pub upstream: String,
    pub priced: Option<Arc<Priced>>,
    /// The most that the call can cost there.
    ceiling: Ceiling,
}

impl Route {
    pub fn is_free(&self) -> bool {
        self.ceiling == Ceiling::default()
    }
}

pub struct Quote {
    /// Kept for the whole call, so that a price change midway does not apply to it.
    pub prices: Arc<Prices>,
    /// By priority, and never empty.
    pub routes: Vec<Route>,
    /// As the policy leaves it.
    pub body: Object,
    pub rules: Arc<Rules>,
    pub estimated_input: u64,
    pub output: Output,
    /// Whether the policy requires the cap to be written, even if no limit lowers it.
    pub must_write_cap: bool,
    pub free: bool,
    model: String,
    labels: Labels,
    held_input: u64,
    selection: Selection,
    /// Whether it names a hosted tool or a second model, which are charged and not held.
    has_paid_extras: bool,
    choices: u64,
    credits_per_usd: Option<Credits>,
}

impl Quote {
    pub fn new(
        profile: &Profile,
        prices: Arc<Prices>,
        incoming: &Incoming,
        now: DateTime<Utc>,
    ) -> Result<Self, Refusal> {
        profile.check_usable(now)?;
        let (ask, rules) = (&incoming.ask, &profile.rules);
        let body = policy::apply(rules, incoming)?;
        let routes = routes(&prices, incoming)?;

        // The operator's own text is sent as written, so it is added after any redaction.
        let prompt = rules.system_prompt.as_ref().filter(|_| ask.choices > 0);
        let prompt = prompt.map(|prompt| serde_json::Value::from(prompt.as_str()).to_string());
        let fields = body.fields().map(|(name, json)| (name, &json[..]));
        let fields = fields.chain(prompt.as_ref().map(|json| ("system", json.as_bytes())));
        let mut survey = Survey::of(incoming.dialect.api(), &ask.model, fields);
        let estimated_input = survey.tokens + incoming.stored.tokens;
        let mut held_input = estimated_input;
        if rules.strict && !ask.free {
            let bound = ask.mentions.unbounded().map_or(survey.bound.map_err(str::to_owned), Err);
            held_input = bound.map_err(|cause| {
                Refusal::denied(format!(
                    "The policy is strict, and this call's cost has no bound: it uses {cause}."
                ))
            })?;
        }

        survey.buckets.extend(&ask.mentions.buckets);
        let selection = Selection {
            asked: ask.served.clone(),
            anything: rules.strict,
            buckets: survey.buckets,
        };
        let prices_there = routes.iter().filter_map(|route| Some(&route.priced.as_ref()?.price));
        let largest = prices_there
            .map(|price| price.max_output_tokens.unwrap_or(DEFAULT_MAX_OUTPUT_TOKENS))
            .max()
            .unwrap_or(0);
        let (allowed, smallest) = (rules.max_output_tokens.unwrap_or(u64::MAX), ask.smallest_cap);
        let (output, must_write_cap) = match ask.output_cap {
            _ if ask.choices == 0 => (Output::Capped(0), false),
            Some(named) => {
                let cap = named.min(allowed);
                let may_lower = rules.output_cap == OutputCap::Fit;
                let output =
                    if may_lower { Output::Named { smallest, cap } } else { Output::Capped(cap) };
                (output, named > allowed || rules.strict)
            }
            None => (
                Output::OpenFrom { smallest, largest: largest.min(allowed) },
                rules.strict || rules.max_output_tokens.is_some(),
            ),
        };
        let mut quote = Self {
            prices,
            routes,
            body,
            rules: rules.clone(),
            estimated_input,
            output,
            must_write_cap,
            free: ask.free,
            model: ask.model.clone(),
            labels: incoming.labels.clone(),
            held_input,
            selection,
            has_paid_extras: !ask.mentions.hosted_tools.is_empty()
                || !ask.mentions.models.is_empty(),
            choices: ask.choices,
            credits_per_usd: profile
                .tenant
                .wallet
                .as_ref()
                .filter(|_| !ask.free)
                .map(|wallet| wallet.credits_per_usd),
        };
        quote.hold_input(held_input, now);
        quote.check_countable()?;
        Ok(quote)
    }

    pub fn hold_input(&mut self, tokens: u64, now: DateTime<Utc>) {
        self.held_input = tokens;
        for route in &mut self.routes {
            if let Some(priced) = &route.priced {
                route.ceiling = ceiling(priced, tokens, &self.selection, now);
                // A call that holds nothing passes even a budget that is overspent.
                route.ceiling.fixed =
                    route.ceiling.fixed.max(Usd::from_nanos(self.has_paid_extras.into()));
            }
        }
    }

    /// Whether the input is held at its estimate, which a better figure may replace.
    pub fn holds_an_estimate(&self) -> bool {
        !self.rules.strict && self.held_input == self.estimated_input
    }

    /// A request on a keyed origin route, which costs its price or nothing.
    pub fn of_route(
        profile: &Profile,
        prices: Arc<Prices>,
        route: &str,
        price: Option<Usd>,
        labels: Labels,
    ) -> Result<Self, Refusal> {
        let model = format!("route:{route}");
        let quote = Self {
            prices,
            routes: vec![Route {
                upstream: model.clone(),
                priced: price.map(|price| Arc::new(Priced::per_request(price, &model))),
                ceiling: Ceiling { fixed: price.unwrap_or_default(), per_output_token: Usd::ZERO },
            }],
            body: Object::default(),
            rules: profile.rules.clone(),
            estimated_input: 0,
            output: Output::Capped(0),
            must_write_cap: false,
            free: price.is_none(),
            model,
            labels,
            held_input: 0,
            selection: Selection::default(),
            has_paid_extras: false,
            choices: 0,
            credits_per_usd: profile
                .tenant
                .wallet
                .as_ref()
                .filter(|_| price.is_some())
                .map(|wallet| wallet.credits_per_usd),
        };
        quote.check_countable()?;
        Ok(quote)
    }

    /// Gives up the upstreams that charge for the call, if others serve it for nothing. Says whether it did.
    pub fn keep_only_free_routes(&mut self) -> bool {
        let is_mixed =
            self.routes.iter().any(Route::is_free) && !self.routes.iter().all(Route::is_free);
        if is_mixed {
            self.routes.retain(Route::is_free);
        }
        is_mixed
    }

    fn check_countable(&self) -> Result<(), Refusal> {
        for (unit, name) in [(Unit::NanoUsd, "dollars"), (Unit::NanoCredits, "credits")] {
            let (fixed, per_token) = self.demand(unit);
            if fixed.saturating_add(per_token.saturating_mul(self.output.most().into()))
                > MAX_PER_CALL
            {
                return Err(Refusal::invalid(format!(
                    "This call could cost over a million {name}. Name a lower output cap."
                )));
            }
        }
        Ok(())
    }

    /// The fixed part of the hold, and the part for each token of the output cap.
    pub fn demand(&self, unit: Unit) -> (u128, u128) {
        let choices = u128::from(self.choices);
        match unit {
            Unit::NanoUsd => {
                let ceilings = self.routes.iter().map(|route| route.ceiling);
                let ceiling = ceilings.fold(Ceiling::default(), Ceiling::dearer);
                (ceiling.fixed.nanos(), ceiling.per_output_token.nanos() * choices)
            }
            Unit::NanoCredits => {
                let (rate, (fixed, per_token)) =
                    (self.credits_per_usd.unwrap_or_default(), self.demand(Unit::NanoUsd));
                (rate.times_at_most(fixed).nanos(), rate.times_at_most(per_token).nanos())
            }
            Unit::Tokens => (self.held_input.into(), choices),
            Unit::Requests | Unit::OpenCalls => (1, 0),
        }
    }

    /// What is booked if nothing more is ever heard of the call.
    pub fn abandoned_event(&self, id: CallId, profile: &Profile, now: DateTime<Utc>) -> UsageEvent {
        let (labels, route) = (self.labels.clone(), &self.routes[0]);
        let mut event = UsageEvent {
            id,
            tenant_id: profile.tenant.id,
            key_id: profile.key.id,
            user_id: labels.user,
            conversation_id: labels.conversation,
            tags: labels.tags,
            model: self.model.clone(),
            requested_model: self.model.clone(),
            upstream: route.upstream.clone(),
            status: Status::Unbilled,
            credits_per_usd: self.credits_per_usd,
            created_at: now,
            ..UsageEvent::default()
        };
        if let Some(priced) = &route.priced {
            let usage =
                Usage { input: self.estimated_input.min(self.held_input), ..Usage::default() };
            event.bill(Status::Abandoned, priced.price.at(now).charges(&usage, &Served::default()));
            (event.estimated, event.priced_by) = (true, Some(priced.source.clone()));
        }
        event
    }
}

fn ceiling(
    priced: &Priced,
    input_tokens: u64,
    selection: &Selection,
    now: DateTime<Utc>,
) -> Ceiling {
    let (price, tier) = (priced.price.at(now), &selection.asked.tier);
    let known = price.ceiling(input_tokens, selection);
    let Some(percent) = priced.assumed_percent(tier).filter(|_| !price.has_rates_for(tier)) else {
        return known;
    };
    let asked = Served { tier: String::new(), ..selection.asked.clone() };
    let ordinary =
        price.ceiling(input_tokens, &Selection { asked, anything: false, ..selection.clone() });
    let scaled = |amount: Usd| Usd::from_nanos((amount.nanos() * percent).div_ceil(100));
    known.dearer(Ceiling {
        fixed: scaled(ordinary.fixed),
        per_output_token: scaled(ordinary.per_output_token),
    })
}

/// An upstream at which the model has no price is not used.
fn routes(prices: &Prices, incoming: &Incoming) -> Result<Vec<Route>, Refusal> {
    let (ask, model) = (&incoming.ask, &incoming.ask.model);
    let mut serving = prices.catalog.upstreams_for(incoming.dialect.api(), model);
    // Only the upstream that stored a response can continue it.
    if let Some(keeper) = &incoming.stored.upstream {
        serving.retain(|(name, _)| name == keeper);
    }
    if serving.is_empty() {
        let which = incoming
            .stored
            .upstream
            .as_ref()
            .map_or(String::new(), |_| " that holds the stored context".into());
        return Err(Refusal::new(
            Code::ModelNotFound,
            format!("No upstream{which} serves the model `{model}` through this API."),
        ));
    }
    // Anthropic's fast mode costs several times the ordinary rates, so they cannot stand in for it.
    let is_fast = incoming.dialect.api() == Api::Anthropic && ask.served.tier == "fast";
    let route = |(name, _): (&str, _)| {
        let has_the_rates = |priced: &Arc<Priced>| !is_fast || priced.price.has_rates_for("fast");
        let priced =
            if ask.free { None } else { Some(prices.of(name, model).filter(has_the_rates)?) };
        Some(Route { upstream: name.to_owned(), priced, ceiling: Ceiling::default() })
    };
    let routes = Vec::from_iter(serving.into_iter().filter_map(route));
    if routes.is_empty() {
        let message = format!(
            "The model `{model}` has no price{}, so its calls cannot be metered. An operator can set one.",
            if is_fast { " for the tier `fast`" } else { "" }
        );
        return Err(Refusal::new(Code::ModelNotPriced, message));
    }
    Ok(routes)
}
