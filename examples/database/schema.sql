-- The application's own tables. It needs no others for the sidecar's sake.
CREATE TABLE projects (id text PRIMARY KEY);

CREATE TABLE memberships (
    user_id text NOT NULL,
    project_id text NOT NULL REFERENCES projects ON DELETE CASCADE,
    role text NOT NULL CHECK (role IN ('admin', 'viewer')),
    valid_until timestamptz,
    PRIMARY KEY (user_id, project_id)
);

CREATE TABLE documents (
    id bigserial PRIMARY KEY,
    project_id text NOT NULL REFERENCES projects ON DELETE CASCADE,
    author_id text NOT NULL,
    body text NOT NULL,
    deleted_at timestamptz
);

-- What an administrator adds for the sidecar. The server needs wal_level = logical.
CREATE ROLE rppm_reader LOGIN REPLICATION;
GRANT SELECT ON memberships, documents TO rppm_reader;
CREATE PUBLICATION rppm FOR TABLE memberships, documents;
