-- From format 1 to format 2. It only adds, so sidecars of format 1 go on working beside newer ones.

-- Sidecars of format 1 take rppm_heads first too, so this cannot deadlock with them.
LOCK TABLE rppm_heads;

-- A dump of format 1 that was restored over these tables leaves them behind, from another past.
DROP TABLE IF EXISTS rppm_notes, rppm_changes;

-- version stays 1, as it is what older sidecars check. Each namespace shuts them out for itself.
ALTER TABLE rppm_format
	ADD extended integer NOT NULL DEFAULT 2,
	ADD old_start timestamptz, -- when a sidecar of format 1 was last known to have started
	REPLICA IDENTITY FULL;     -- or a publication of all tables would forbid updating it

-- A sidecar of format 1 can neither start, follow nor commit while token is NULL.
ALTER TABLE rppm_heads
	ALTER token DROP NOT NULL,
	ADD hidden_token  bigint,                         -- the token, while token is NULL
	ADD closed        boolean NOT NULL DEFAULT false, -- to format 1, for good
	ADD old_commit    timestamptz,                    -- when a commit of format 1 was last noticed
	ADD counted       bigint,                         -- the revision at which relationships was right
	ADD relationships bigint NOT NULL DEFAULT 0,
	ADD notes         bigint NOT NULL DEFAULT 0,
	ADD cancelled     bigint NOT NULL DEFAULT 0;      -- the last revision that cancelled queued history

ALTER TABLE rppm_log ADD touches integer[]; -- NULL in an entry of format 1

ALTER TABLE rppm_relationships ADD expires timestamptz, ADD condition text, ADD params text;

CREATE TABLE rppm_notes (
	namespace text COLLATE "C",
	kind      text COLLATE "C",
	key       text COLLATE "C",
	value     text NOT NULL,
	PRIMARY KEY (namespace, kind, key)
);
CREATE TABLE rppm_changes (
	namespace text COLLATE "C",
	revision  bigint,
	index     integer,
	id        bigint NOT NULL,
	at        timestamptz NOT NULL,
	op        text NOT NULL,
	label     text NOT NULL,
	source    text NOT NULL,
	target    text NOT NULL,
	expires   timestamptz,
	condition text,
	params    text,
	author    text NOT NULL,
	PRIMARY KEY (namespace, revision, index),
	UNIQUE (namespace, id)
);

-- Whoever could use the old tables can use the new ones.
DO $$
DECLARE
	given record;
BEGIN
	FOR given IN
		SELECT a.privilege_type, CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END AS grantee
		FROM pg_class c, aclexplode(coalesce(c.relacl, acldefault('r', c.relowner))) a WHERE c.oid = 'rppm_history'::regclass
	LOOP
		EXECUTE format('GRANT %s ON rppm_notes, rppm_changes TO %s', given.privilege_type, given.grantee);
	END LOOP;
END $$;

-- The row with no label shows that a namespace's counts are there, and not merely all zero.
INSERT INTO rppm_labels SELECT namespace, '', 0 FROM rppm_heads ON CONFLICT DO NOTHING;
UPDATE rppm_heads SET counted = -1;

-- A sidecar of format 1 does not say what history it reads, but it runs this statement when it starts.
CREATE OR REPLACE FUNCTION rppm_old_start() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
	IF current_setting('rppm.format', true) IS DISTINCT FROM '2' THEN
		UPDATE rppm_format SET old_start = now();
	END IF;
	RETURN NULL;
END $$;
CREATE TRIGGER rppm_old_start AFTER INSERT ON rppm_heads FOR EACH STATEMENT EXECUTE FUNCTION rppm_old_start();
