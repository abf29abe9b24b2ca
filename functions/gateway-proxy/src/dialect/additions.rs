//! What Tollgate adds to a request, and the other ways to add it for a server that objects.

use tollgate_shared::upstream::UpstreamSpec;

use super::Complaint;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Additions<'a> {
    /// The output cap that Tollgate chose.
    pub cap: Option<u64>,
    pub system_prompt: Option<&'a str>,
    pub quirks: Quirks,
}

/// What a server has shown that it refuses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Quirks {
    pub refuses_stream_options: bool,
    /// Chat has two fields for a cap, and it takes only the one that Tollgate would not choose.
    pub wants_other_cap_field: bool,
    /// The system prompt then opens the first message.
    pub refuses_system_role: bool,
}

/// What of the request is Tollgate's doing, and so may be changed.
pub struct Ours {
    pub stream_options: bool,
    /// Whether the caller named no cap.
    pub whole_cap: bool,
    /// Whether Tollgate chose a field for the cap, where there is a choice.
    pub cap_field: bool,
    /// Whether a policy rests on the cap.
    pub cap_is_required: bool,
}

impl Quirks {
    /// Mistral reports usage unasked, and refuses fields that it does not know.
    pub fn known_of(upstream: &UpstreamSpec) -> Self {
        let is_mistral =
            upstream.host() == "api.mistral.ai" || upstream.provider.as_deref() == Some("mistral");
        Self { refuses_stream_options: is_mistral, ..Self::default() }
    }
}

impl Additions<'_> {
    /// What to try next, if the server may have objected to one of these. Each step takes
    /// something away or is taken once, so the tries end.
    pub fn after(mut self, complaint: &Complaint, ours: &Ours) -> Option<Self> {
        let asked_for_usage = ours.stream_options && !self.quirks.refuses_stream_options;
        let own_cap = self.cap.filter(|_| ours.whole_cap);
        if asked_for_usage && complaint.names_stream_options() {
            self.quirks.refuses_stream_options = true;
        } else if own_cap.is_some_and(|cap| complaint.finds_cap_too_large(cap)) {
            // The server's own limit is below the cap, so the hold still covers the call.
            self.cap = None;
        } else if ours.cap_field
            && !self.quirks.wants_other_cap_field
            && complaint.refuses_cap_field()
        {
            self.quirks.wants_other_cap_field = true;
        } else if own_cap.is_some() && !ours.cap_is_required && complaint.refuses_cap_field() {
            self.cap = None;
        } else if self.system_prompt.is_some()
            && !self.quirks.refuses_system_role
            && complaint.refuses_system_role()
        {
            self.quirks.refuses_system_role = true;
        } else if asked_for_usage && complaint.may_mean_any_field() {
            self.quirks.refuses_stream_options = true;
        } else {
            return None;
        }
        Some(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ALL: Additions = Additions {
        cap: Some(9000),
        system_prompt: Some("p"),
        quirks: Quirks {
            refuses_stream_options: false,
            wants_other_cap_field: false,
            refuses_system_role: false,
        },
    };
    const OURS: Ours =
        Ours { stream_options: true, whole_cap: true, cap_field: true, cap_is_required: false };

    fn said(status: u16, message: &str) -> Complaint {
        Complaint::of_answer(status, serde_json::json!({"message": message}).to_string().as_bytes())
    }

    #[test]
    fn a_cap_beyond_the_servers_own_limit_is_left_out() {
        for message in [
            "max_tokens is too large: 9000. This model supports at most 4096 completion tokens",
            "The maximum context length is 8192 tokens. You asked for 9020 (20 in, 9000 in the completion)",
            "`inputs` tokens + `max_new_tokens` must be <= 8193",
            "it has a maxOutputTokens value that is outside the supported range",
        ] {
            assert_eq!(ALL.after(&said(400, message), &OURS).unwrap().cap, None, "{message}");
            let callers =
                Ours { whole_cap: false, cap_field: false, stream_options: false, ..OURS };
            assert_eq!(ALL.after(&said(400, message), &callers), None, "{message}");
        }
    }

    #[test]
    fn a_cap_that_a_policy_rests_on_changes_its_field_and_is_never_left_out() {
        let complaint = said(400, "Unsupported parameter: 'max_tokens'");
        let ours = Ours { cap_is_required: true, stream_options: false, ..OURS };
        let second = ALL.after(&complaint, &ours).unwrap();
        assert!(second.quirks.wants_other_cap_field && second.cap == ALL.cap);
        assert_eq!(second.after(&complaint, &ours), None);
    }

    #[test]
    fn the_callers_own_mistakes_and_the_servers_failures_change_nothing() {
        for (status, message) in [
            (400, "temperature must be at most 2"),
            (400, "The prompt's 19000 tokens exceed the maximum"),
            (500, "system failure"),
            (429, "max_tokens exceeds your rate"),
        ] {
            assert_eq!(ALL.after(&said(status, message), &OURS), None, "{message}");
        }
    }
}
