//! What all tenants share: upstreams, prices, origin routes and credit rates.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{
    price::{
        Price,
        list::{BUILT_IN, Listed, PriceList},
    },
    route::RouteSpec,
    upstream::{Api, UpstreamSpec},
    wallet::CreditRate,
};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Catalog {
    pub version: i64,
    pub upstreams: BTreeMap<String, UpstreamSpec>,
    pub prices: BTreeMap<String, Price>,
    /// By upstream, then by model.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub upstream_prices: BTreeMap<String, BTreeMap<String, Price>>,
    pub routes: BTreeMap<String, RouteSpec>,
    /// By event type.
    pub credit_rates: BTreeMap<String, CreditRate>,
    /// The price catalogue that an operator has loaded, if any.
    pub price_list: Option<String>,
}

impl Catalog {
    /// In the order in which to consult them.
    pub fn price_lists(&self) -> impl Iterator<Item = PriceList<'_>> {
        self.price_list.as_deref().map(PriceList).into_iter().chain([BUILT_IN])
    }

    /// The catalogue's price, with an output limit from the built-in one if a loaded one has none.
    pub fn listed(&self, upstream: &UpstreamSpec, model: &str) -> Option<Listed> {
        let mut found = self.price_lists().filter_map(|list| list.find(upstream.place(), model));
        let mut listed = found.next()?;
        if listed.price.max_output_tokens.is_none() {
            listed.price.max_output_tokens =
                found.next().and_then(|older| older.price.max_output_tokens);
        }
        Some(listed)
    }

    /// In the order in which to try them: by priority, then by name.
    pub fn upstreams_for(&self, api: Api, model: &str) -> Vec<(&str, &UpstreamSpec)> {
        let mut serving: Vec<_> = (self.upstreams.iter())
            .filter(|(_, upstream)| upstream.api == api && upstream.serves(model))
            .map(|(name, upstream)| (name.as_str(), upstream))
            .collect();
        serving.sort_by_key(|(_, upstream)| upstream.priority);
        serving
    }
}
