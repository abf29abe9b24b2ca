-- Both are null unless Tollgate wrote an output cap into the request.
ALTER TABLE ai_usage_log
    ADD COLUMN output_cap bigint,
    ADD COLUMN cut_by_cap boolean;

-- A model's price at one upstream, which wins over its row in `prices`.
CREATE TABLE upstream_prices (
    upstream text NOT NULL REFERENCES upstreams ON DELETE CASCADE,
    name text NOT NULL,
    spec jsonb NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now(),
    updated_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (upstream, name)
);
