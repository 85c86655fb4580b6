-- The functions of format 2. Each call does a whole job, so that no lock waits for a sidecar.
-- Rows travel as text, with a line to a row and tabs between its fields. Times are microseconds.

CREATE OR REPLACE FUNCTION rppm_time(micros bigint) RETURNS timestamptz LANGUAGE sql STABLE AS $$
	SELECT timestamptz 'epoch' + micros / 1000000 * interval '1 second' + micros % 1000000 * interval '1 microsecond'
$$;

CREATE OR REPLACE FUNCTION rppm_rows(lines text) RETURNS TABLE (f text[]) LANGUAGE sql IMMUTABLE AS $$
	SELECT string_to_array(line, chr(9)) FROM unnest(string_to_array(lines, chr(10))) AS line
$$;

-- pg_restore adds a table's primary key only after all its rows.
CREATE OR REPLACE FUNCTION rppm_check(ns text) RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
	IF (SELECT count(*) FROM pg_index WHERE indisprimary AND indrelid = ANY (ARRAY[to_regclass('rppm_heads'), to_regclass('rppm_log'),
			to_regclass('rppm_relationships'), to_regclass('rppm_history'), to_regclass('rppm_labels'), to_regclass('rppm_notes'), to_regclass('rppm_changes')]::oid[])) < 7
		OR NOT EXISTS (SELECT FROM rppm_heads WHERE namespace = ns)
		OR NOT EXISTS (SELECT FROM rppm_labels WHERE namespace = ns AND label = '')
	THEN
		RAISE 'a table, or the namespace''s part of one, is missing' USING ERRCODE = 'RP001';
	END IF;
END $$;

-- For a day after any sign of a sidecar of format 1, any label may be one that it reads.
CREATE OR REPLACE FUNCTION rppm_read_labels(ns text, labels text[]) RETURNS text[] LANGUAGE plpgsql AS $$
BEGIN
	IF EXISTS (SELECT FROM rppm_heads h, rppm_format f WHERE h.namespace = ns AND NOT h.closed
		AND (h.counted IS DISTINCT FROM h.revision OR greatest(h.old_commit, f.old_start) > now() - interval '1 day'))
	THEN
		RETURN labels;
	END IF;
	RETURN ARRAY(SELECT l FROM unnest(labels) AS l
		WHERE EXISTS (SELECT FROM rppm_notes WHERE namespace = ns AND kind = 'read' AND key IN (l, split_part(l, '(', 1) || '(*)')));
END $$;

-- Rows come sorted, and counts follow in order, so two of these cannot deadlock.
-- xmax is zero in a row that was inserted rather than updated.
CREATE OR REPLACE FUNCTION rppm_record(ns text, recorded text, skipped text[]) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
	WITH written AS (
		INSERT INTO rppm_history AS h SELECT ns, f[1], f[2], f[3], rppm_time(f[4]::bigint) FROM rppm_rows(recorded) WHERE f[1] <> ALL (skipped)
		ON CONFLICT (namespace, label, source, target) DO UPDATE SET at = excluded.at WHERE excluded.at < h.at
		RETURNING label, xmax = 0 AS added)
	INSERT INTO rppm_labels AS l SELECT ns, label, count(*) FROM written WHERE added GROUP BY label ORDER BY label
	ON CONFLICT (namespace, label) DO UPDATE SET edges = l.edges + excluded.edges;
END $$;

-- A subquery for each row uses the primary key, whatever the planner believes of the table's size.
CREATE OR REPLACE FUNCTION rppm_erase(ns text, erased text, before timestamptz, skipped text[]) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
	total bigint;
BEGIN
	WITH gone AS (
		DELETE FROM rppm_history WHERE ctid = ANY (ARRAY(
			SELECT (SELECT ctid FROM rppm_history WHERE namespace = ns AND label = f[1] AND source = f[2] AND target = f[3] AND at < before)
			FROM rppm_rows(erased) WHERE f[1] <> ALL (skipped)))
		RETURNING label),
	counted AS (
		UPDATE rppm_labels l SET edges = l.edges - g.edges FROM (SELECT label, count(*) AS edges FROM gone GROUP BY label) g
		WHERE l.namespace = ns AND l.label = g.label)
	SELECT count(*) INTO total FROM gone;
	RETURN total;
END $$;

-- The topics of a log entry of format 1, made as store.Batch.Touches makes them. 0 is everything.
CREATE OR REPLACE FUNCTION rppm_old_touches(entry json) RETURNS integer[] LANGUAGE sql STABLE AS $$
	SELECT CASE WHEN entry -> 'erase' IS NOT NULL THEN '{0}' ELSE ARRAY(
		SELECT ('x' || encode(substring(sha256(convert_to(topic, 'UTF8')) FOR 4), 'hex'))::bit(32)::integer
		FROM unnest(ARRAY['remove', 'add', 'record']) AS part, json_array_elements(entry -> part) AS edge,
			LATERAL (VALUES (edge ->> 0, '>'), (edge ->> 2, '<')) AS side (entity, arrow),
			unnest(ARRAY[entity, entity || chr(9) || arrow || (edge ->> 1), entity || chr(9) || arrow || split_part(edge ->> 1, '(', 1) || '(*)']) AS topic) END
$$;

-- rppm_commit appends to the log, unless something since base has touched the basis.
-- A call that is repeated finds its own token there, and changes nothing.
CREATE OR REPLACE FUNCTION rppm_commit(
	ns text, base bigint, base_token bigint, own_token bigint, most_entries integer, most_bytes bigint,
	basis integer[], touched integer[], entry text, closes boolean, cancels boolean, excludes_audit boolean,
	removed text, added text, recorded text, erasing text, pruned text, pruned_before bigint, noted text, changed text, dropped_changes bigint,
	OUT outcome text, OUT gone bigint
) LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
	head   record;
	missed record;
	last   bigint;
	shut   boolean;
	delta  bigint;
BEGIN
	PERFORM rppm_check(ns);
	SELECT * INTO STRICT head FROM rppm_heads WHERE namespace = ns FOR UPDATE;
	last := coalesce(head.token, head.hidden_token);
	IF head.revision > base THEN
		SELECT count(*) AS entries, sum(octet_length(changes)) AS bytes, bool_or(revision = base + 1 AND previous = base_token) AS chained,
			max(erased) FILTER (WHERE token = own_token) AS repeated
		INTO missed FROM rppm_log WHERE namespace = ns AND revision > base AND revision <= base + most_entries + 1;
		IF missed.repeated IS NOT NULL THEN
			-- Locking the head wrote WAL, so this transaction waits until the first one is durable too.
			outcome := 'done'; gone := missed.repeated;
			RETURN;
		ELSIF missed.chained IS NOT TRUE OR missed.entries < least(head.revision - base, most_entries + 1) THEN
			outcome := 'lost';
		ELSIF missed.entries > most_entries OR missed.bytes > most_bytes OR basis IS NULL OR EXISTS (
			SELECT unnest(coalesce(touches, rppm_old_touches(changes::json))) FROM rppm_log WHERE namespace = ns AND revision > base
			INTERSECT SELECT unnest(basis))
		THEN
			outcome := 'behind';
		END IF;
	ELSIF head.revision < base OR last <> base_token THEN
		outcome := 'lost';
	END IF;
	IF outcome IS NOT NULL THEN
		PERFORM set_config('synchronous_commit', 'off', true); -- nothing was written, so the next need not wait for the disk
		RETURN;
	END IF;

	IF head.counted IS DISTINCT FROM head.revision THEN
		-- Format 1 keeps no count of relationships. It is still right if those commits held only history.
		IF head.counted IS NULL OR head.revision - head.counted <> (SELECT count(*) FROM rppm_log
			WHERE namespace = ns AND revision > head.counted AND NOT starts_with(changes, '{"remove"') AND NOT starts_with(changes, '{"add"'))
		THEN
			SELECT count(*) INTO head.relationships FROM rppm_relationships WHERE namespace = ns;
		END IF;
		head.old_commit := now();
	END IF;
	IF excludes_audit THEN
		PERFORM pg_advisory_xact_lock(1919971437, hashtext(ns));
	END IF;

	IF removed <> '' THEN
		DELETE FROM rppm_relationships WHERE ctid = ANY (ARRAY(
			SELECT (SELECT ctid FROM rppm_relationships WHERE namespace = ns AND label = f[1] AND source = f[2] AND target = f[3]) FROM rppm_rows(removed)));
		GET DIAGNOSTICS delta = ROW_COUNT;
		head.relationships := head.relationships - delta;
	END IF;
	IF added <> '' THEN
		WITH written AS (
			INSERT INTO rppm_relationships SELECT ns, f[1], f[2], f[3], rppm_time(nullif(f[4], '')::bigint), nullif(f[5], ''), nullif(f[6], '') FROM rppm_rows(added)
			ON CONFLICT (namespace, label, source, target) DO UPDATE SET expires = excluded.expires, condition = excluded.condition, params = excluded.params
			RETURNING xmax = 0 AS fresh)
		SELECT count(*) INTO delta FROM written WHERE fresh;
		head.relationships := head.relationships + delta;
	END IF;
	IF recorded <> '' THEN
		PERFORM rppm_record(ns, recorded, '{}');
	END IF;
	gone := 0;
	IF erasing <> '' THEN
		gone := rppm_erase(ns, erasing, 'infinity', '{}');
	END IF;
	IF pruned <> '' THEN
		gone := gone + rppm_erase(ns, pruned, rppm_time(pruned_before), rppm_read_labels(ns, ARRAY(SELECT DISTINCT f[1] FROM rppm_rows(pruned))));
	END IF;

	shut := head.token IS NULL OR closes;
	IF noted <> '' THEN
		DELETE FROM rppm_notes WHERE ctid = ANY (ARRAY(
			SELECT (SELECT ctid FROM rppm_notes WHERE namespace = ns AND kind = f[1] AND key = f[2]) FROM rppm_rows(noted)));
		GET DIAGNOSTICS delta = ROW_COUNT;
		head.notes := head.notes - delta;
		INSERT INTO rppm_notes SELECT ns, f[1], f[2], f[3] FROM rppm_rows(noted) WHERE f[3] <> '';
		GET DIAGNOSTICS delta = ROW_COUNT;
		head.notes := head.notes + delta;
		shut := head.closed OR closes OR EXISTS (SELECT FROM rppm_notes WHERE namespace = ns AND kind = 'import');
	END IF;
	IF changed <> '' THEN
		INSERT INTO rppm_changes SELECT ns, head.revision + 1, f[7]::integer, f[8]::bigint, rppm_time(f[9]::bigint), f[10], f[1], f[2], f[3],
			rppm_time(nullif(f[4], '')::bigint), nullif(f[5], ''), nullif(f[6], ''), f[11] FROM rppm_rows(changed)
		ON CONFLICT (namespace, id) DO NOTHING;
	END IF;
	IF dropped_changes > 0 THEN
		DELETE FROM rppm_changes WHERE namespace = ns AND revision <= dropped_changes;
	END IF;

	INSERT INTO rppm_log (namespace, revision, token, previous, erased, changes, touches) VALUES (ns, head.revision + 1, own_token, last, gone, entry, touched);
	UPDATE rppm_heads SET revision = head.revision + 1, token = CASE WHEN NOT shut THEN own_token END, hidden_token = own_token,
		closed = head.closed OR closes, old_commit = head.old_commit, counted = head.revision + 1, relationships = head.relationships, notes = head.notes,
		cancelled = CASE WHEN cancels THEN head.revision + 1 ELSE head.cancelled END
	WHERE namespace = ns;
	outcome := 'done';
END $$;

-- rppm_audit shares its lock with its like. A commit that changes who reads what, or deletes history, takes it alone.
CREATE OR REPLACE FUNCTION rppm_audit(ns text, base bigint, labels text, recorded text, OUT outcome text, OUT left_out text)
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
	skipped text[];
BEGIN
	PERFORM rppm_check(ns);
	PERFORM pg_advisory_xact_lock_shared(1919971437, hashtext(ns));
	IF (SELECT cancelled FROM rppm_heads WHERE namespace = ns) > base THEN
		outcome := 'behind';
		RETURN;
	END IF;
	skipped := rppm_read_labels(ns, string_to_array(labels, chr(10)));
	PERFORM rppm_record(ns, recorded, skipped);
	outcome := 'done'; left_out := array_to_string(skipped, chr(10));
END $$;

-- rppm_since gives the head and a page of the log, as of one moment. The caller knows the entry with own_token.
CREATE OR REPLACE FUNCTION rppm_since(ns text, base bigint, own_token bigint, most_entries integer, most_bytes bigint)
RETURNS TABLE (head_revision bigint, head_token bigint, entry_revision bigint, entry_token bigint, entry_previous bigint, entry text)
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
	RETURN QUERY SELECT h.revision, coalesce(h.token, h.hidden_token), l.revision, l.token, l.previous, CASE WHEN l.token = own_token THEN '{}' ELSE l.changes END
	FROM rppm_heads h LEFT JOIN (
		SELECT revision, token, previous, changes, sum(octet_length(changes)) OVER (ORDER BY revision) - octet_length(changes) AS bytes_before
		FROM rppm_log WHERE namespace = ns AND revision > base AND revision <= base + most_entries + 1) l ON l.bytes_before <= most_bytes
	WHERE h.namespace = ns ORDER BY l.revision;
END $$;

-- For an operator who accepts a namespace as it is, after rows were deleted by hand.
CREATE OR REPLACE FUNCTION rppm_recount(ns text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
	PERFORM FROM rppm_heads WHERE namespace = ns FOR UPDATE;
	IF NOT FOUND THEN
		-- Or a misspelt name would make an empty namespace, which store.create could not tell from a real one.
		IF NOT EXISTS (SELECT FROM rppm_labels WHERE namespace = ns UNION ALL SELECT FROM rppm_history WHERE namespace = ns
			UNION ALL SELECT FROM rppm_relationships WHERE namespace = ns UNION ALL SELECT FROM rppm_notes WHERE namespace = ns)
		THEN
			RAISE 'these tables hold nothing of a namespace named "%"', ns;
		END IF;
		PERFORM set_config('rppm.format', '2', true);
		INSERT INTO rppm_heads SELECT ns, coalesce(max(revision), 0), (random() * 1e18)::bigint FROM rppm_changes WHERE namespace = ns;
	END IF;
	PERFORM pg_advisory_xact_lock(1919971437, hashtext(ns));
	DELETE FROM rppm_labels WHERE namespace = ns;
	INSERT INTO rppm_labels SELECT ns, label, count(*) FROM rppm_history WHERE namespace = ns GROUP BY label UNION ALL SELECT ns, '', 0;
	-- With no log and a new token, every sidecar loads a snapshot again.
	DELETE FROM rppm_log WHERE namespace = ns;
	UPDATE rppm_heads SET counted = revision, token = token # 1, hidden_token = hidden_token # 1,
		relationships = (SELECT count(*) FROM rppm_relationships WHERE namespace = ns), notes = (SELECT count(*) FROM rppm_notes WHERE namespace = ns)
	WHERE namespace = ns;
END $$;
