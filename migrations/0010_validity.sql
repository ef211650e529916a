-- A stamp is a random value that credentials record. Replacing it ends all that recorded the old one.
-- Rows and credentials from before this migration have the empty stamp, and so still agree.

-- Replaced whenever all of the user's sign-ins end.
ALTER TABLE users ADD COLUMN security_stamp TEXT NOT NULL DEFAULT '';
-- The user's stamp when the device was remembered.
ALTER TABLE familiar ADD COLUMN security_stamp TEXT NOT NULL DEFAULT '';

-- These two never change, and tell an entry from an earlier one with the same id.
ALTER TABLE documents ADD COLUMN stamp TEXT NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN stamp TEXT NOT NULL DEFAULT '';
-- Replaced when the client loses a secret, a key or another way to get tokens by itself.
ALTER TABLE clients ADD COLUMN credential_stamp TEXT NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN previous_credential_stamp TEXT NOT NULL DEFAULT 'previous';

-- For a self-registered client: whether it showed an initial access token, and the scopes that an admin added and removed.
ALTER TABLE clients ADD COLUMN registered_with_token BOOLEAN NOT NULL DEFAULT FALSE;
ALTER TABLE clients ADD COLUMN admin_scope TEXT NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN withheld_scope TEXT NOT NULL DEFAULT '';
UPDATE clients SET registered_with_token = TRUE WHERE registration_token_hash IS NOT NULL AND (tenant_id, 'client:' || id) IN
    (SELECT tenant_id, target FROM audit WHERE event = 'client.created' AND actor <> 'anonymous');

-- What the session's last sign-in rested on, as JSON.
ALTER TABLE sessions ADD COLUMN origin TEXT NOT NULL DEFAULT '{}';
-- When that sign-in finished here. auth_time may be earlier: it is the upstream provider's, if that gave one.
ALTER TABLE sessions ADD COLUMN signed_in_at BIGINT;

-- False once the user's email address has been changed on the strength of one factor.
ALTER TABLE factors ADD COLUMN email_stands_in BOOLEAN NOT NULL DEFAULT TRUE;
