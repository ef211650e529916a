-- Who chose a user's id, address or deletion, where that limits what may be done with it.
-- No foreign key to users: a new user's marks are written before their row.
CREATE TABLE user_marks (
    tenant_id TEXT NOT NULL REFERENCES tenants ON DELETE CASCADE,
    user_id TEXT NOT NULL,
    mark TEXT NOT NULL,
    PRIMARY KEY (tenant_id, user_id, mark)
);
CREATE INDEX user_marks_by_folded_id ON user_marks (tenant_id, mark, lower(user_id));
-- The log does not say which admins were full ones. The server's own ids have 22 characters.
INSERT INTO user_marks (tenant_id, user_id, mark)
SELECT DISTINCT u.tenant_id, u.id, 'chosen_id' FROM users u
JOIN audit a ON a.tenant_id = u.tenant_id AND a.user_id = u.id
WHERE length(u.id) <> 22 AND a.event = 'user.created' AND a.actor LIKE 'user:%';
INSERT INTO user_marks (tenant_id, user_id, mark)
SELECT DISTINCT u.tenant_id, u.id, 'claimed_email' FROM users u
JOIN identities i ON i.tenant_id = u.tenant_id AND i.user_id = u.id
WHERE u.email IS NOT NULL AND NOT u.email_verified;
INSERT INTO user_marks (tenant_id, user_id, mark)
SELECT DISTINCT u.tenant_id, u.id, 'deleted_by_owner' FROM users u
JOIN links l ON l.tenant_id = u.tenant_id AND l.user_id = u.id
WHERE u.deleted_at IS NOT NULL;

-- Roles that a provider's mapping gave and an admin took away. No mapping gives them again.
CREATE TABLE withheld_roles (
    tenant_id TEXT NOT NULL,
    user_id TEXT NOT NULL,
    name TEXT NOT NULL,
    PRIMARY KEY (tenant_id, user_id, name),
    FOREIGN KEY (tenant_id, user_id) REFERENCES users ON DELETE CASCADE
);
