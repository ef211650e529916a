-- Tells a tenant from a deleted one that had its id. Audit entries and refusals outlive their tenant.
ALTER TABLE tenants ADD COLUMN generation BIGINT NOT NULL DEFAULT 0;
ALTER TABLE audit ADD COLUMN generation BIGINT NOT NULL DEFAULT 0;
ALTER TABLE refusals ADD COLUMN generation BIGINT NOT NULL DEFAULT 0;
CREATE INDEX refusals_by_tenant ON refusals (tenant_id, at_ms);

-- Where a tenant was ever deleted, what precedes the last creation or deletion of its id belongs to no present tenant.
CREATE TABLE former_tenants AS
SELECT substr(target, 8) AS tenant_id, MAX(id) AS last_id, MAX(at_ms) AS last_at_ms FROM audit
WHERE tenant_id = 'default' AND event IN ('tenant.created', 'tenant.deleted') AND COALESCE(seq, 1) > 0
GROUP BY target HAVING SUM(CASE WHEN event = 'tenant.deleted' THEN 1 ELSE 0 END) > 0;
UPDATE audit SET generation = -1 FROM former_tenants
WHERE audit.tenant_id = former_tenants.tenant_id AND audit.id < former_tenants.last_id;
UPDATE refusals SET generation = -1 FROM former_tenants
WHERE refusals.tenant_id = former_tenants.tenant_id AND refusals.at_ms <= former_tenants.last_at_ms;
DROP TABLE former_tenants;

-- The URLs in an entry that the operator chose, which may therefore lead to any address.
CREATE TABLE operator_urls (
    tenant_id TEXT NOT NULL REFERENCES tenants ON DELETE CASCADE,
    kind TEXT NOT NULL,
    id TEXT NOT NULL,
    -- Keyed hashes, separated by spaces. Null stands for every URL of an entry that is older than this table.
    url_hashes TEXT,
    PRIMARY KEY (tenant_id, kind, id)
);
INSERT INTO operator_urls (tenant_id, kind, id)
SELECT tenant_id, kind, id FROM documents WHERE tenant_id <> 'default' AND kind IN ('webhook', 'provider')
UNION ALL SELECT tenant_id, 'client', id FROM clients WHERE tenant_id <> 'default' AND last_used_at IS NULL
UNION ALL SELECT id, 'tenant', id FROM tenants WHERE id <> 'default';
