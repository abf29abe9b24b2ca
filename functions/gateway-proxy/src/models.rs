//! The models that a key may use: served by an upstream, priced, and allowed by its policy.

use std::{collections::BTreeMap, sync::Arc};

use axum::{
    Json,
    extract::{Request, State},
    response::{IntoResponse, Response},
};
use serde_json::{Value, json};
use tollgate_shared::{
    catalog::Catalog,
    upstream::{Api, UpstreamSpec, matches},
};

use crate::{
    Gateway, audience::Audience, profile::current_profile, refusal::Refusal, routes::api_of,
};

/// Anthropic's and Google's clients get their own API's models in their own shape; others get all.
pub async fn list(State(gateway): State<Arc<Gateway>>, request: Request) -> Response {
    let (head, _) = request.into_parts();
    let api = api_of(&head.uri, &head.headers);
    let listing = async {
        let profile = current_profile(&gateway, &head.headers).await?;
        let prices = gateway.catalog.get().await?;
        let mut models = BTreeMap::new();
        for (name, upstream) in prices
            .catalog
            .upstreams
            .iter()
            .filter(|(_, upstream)| api == Api::Openai || upstream.api == api)
        {
            let usable = |model: &&str| {
                upstream.serves(model)
                    && profile.rules.allows_model(model)
                    && prices.of(name, model).is_some()
            };
            models.extend(
                candidates(&prices.catalog, name, upstream)
                    .into_iter()
                    .filter(usable)
                    .map(|model| (model.to_owned(), upstream.api)),
            );
        }
        Ok::<_, Refusal>(shape(api, &models))
    };
    listing.await.map_or_else(
        |refusal| Audience::of(api, &head.headers).refuse(refusal),
        |body| Json(body).into_response(),
    )
}

fn candidates<'a>(catalog: &'a Catalog, name: &str, upstream: &'a UpstreamSpec) -> Vec<&'a str> {
    let named = upstream
        .models
        .iter()
        .filter(|pattern| !pattern.contains('*'))
        .chain(catalog.prices.keys())
        .chain(catalog.upstream_prices.get(name).into_iter().flat_map(BTreeMap::keys));
    let mut candidates = Vec::from_iter(named.map(String::as_str));
    for list in catalog.price_lists() {
        match list.models_at(upstream.place()) {
            Some(models) => candidates.extend(models),
            // A server of one's own that takes any name does not have every model there is.
            None => candidates.extend(list.makers_models().filter(|model| {
                upstream.models.iter().any(|pattern| pattern != "*" && matches(pattern, model))
            })),
        }
    }
    candidates
}

fn shape(api: Api, models: &BTreeMap<String, Api>) -> Value {
    let entries = Value::from_iter(models.iter().map(|(id, served_by)| match api {
        Api::Openai => json!({"id": id, "object": "model", "created": 0, "owned_by": served_by}),
        Api::Anthropic => json!({"id": id, "type": "model", "display_name": id, "created_at": "1970-01-01T00:00:00Z"}),
        Api::Gemini => json!({"name": format!("models/{id}"), "supportedGenerationMethods": ["generateContent"]}),
    }));
    match api {
        Api::Openai => json!({"object": "list", "data": entries}),
        Api::Anthropic => {
            json!({"data": entries, "has_more": false, "first_id": models.keys().next(), "last_id": models.keys().next_back()})
        }
        Api::Gemini => json!({"models": entries}),
    }
}
