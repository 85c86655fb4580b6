SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE FUNCTION public.rppm_audit(ns text, base bigint, labels text, recorded text, OUT outcome text, OUT left_out text) RETURNS record
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    AS $$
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
CREATE FUNCTION public.rppm_check(ns text) RETURNS void
    LANGUAGE plpgsql STABLE
    AS $$
BEGIN
	IF (SELECT count(*) FROM pg_index WHERE indisprimary AND indrelid = ANY (ARRAY[to_regclass('rppm_heads'), to_regclass('rppm_log'),
			to_regclass('rppm_relationships'), to_regclass('rppm_history'), to_regclass('rppm_labels'), to_regclass('rppm_notes'), to_regclass('rppm_changes')]::oid[])) < 7
		OR NOT EXISTS (SELECT FROM rppm_heads WHERE namespace = ns)
		OR NOT EXISTS (SELECT FROM rppm_labels WHERE namespace = ns AND label = '')
	THEN
		RAISE 'a table, or the namespace''s part of one, is missing' USING ERRCODE = 'RP001';
	END IF;
END $$;
CREATE FUNCTION public.rppm_commit(ns text, base bigint, base_token bigint, own_token bigint, most_entries integer, most_bytes bigint, basis integer[], touched integer[], entry text, closes boolean, cancels boolean, excludes_audit boolean, removed text, added text, recorded text, erasing text, pruned text, pruned_before bigint, noted text, changed text, dropped_changes bigint, OUT outcome text, OUT gone bigint) RETURNS record
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    AS $$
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
CREATE FUNCTION public.rppm_erase(ns text, erased text, before timestamp with time zone, skipped text[]) RETURNS bigint
    LANGUAGE plpgsql
    AS $$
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
CREATE FUNCTION public.rppm_old_start() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'public', 'pg_temp'
    AS $$
BEGIN
	IF current_setting('rppm.format', true) IS DISTINCT FROM '2' THEN
		UPDATE rppm_format SET old_start = now();
	END IF;
	RETURN NULL;
END $$;
CREATE FUNCTION public.rppm_old_touches(entry json) RETURNS integer[]
    LANGUAGE sql STABLE
    AS $$
	SELECT CASE WHEN entry -> 'erase' IS NOT NULL THEN '{0}' ELSE ARRAY(
		SELECT ('x' || encode(substring(sha256(convert_to(topic, 'UTF8')) FOR 4), 'hex'))::bit(32)::integer
		FROM unnest(ARRAY['remove', 'add', 'record']) AS part, json_array_elements(entry -> part) AS edge,
			LATERAL (VALUES (edge ->> 0, '>'), (edge ->> 2, '<')) AS side (entity, arrow),
			unnest(ARRAY[entity, entity || chr(9) || arrow || (edge ->> 1), entity || chr(9) || arrow || split_part(edge ->> 1, '(', 1) || '(*)']) AS topic) END
$$;
CREATE FUNCTION public.rppm_read_labels(ns text, labels text[]) RETURNS text[]
    LANGUAGE plpgsql
    AS $$
BEGIN
	IF EXISTS (SELECT FROM rppm_heads h, rppm_format f WHERE h.namespace = ns AND NOT h.closed
		AND (h.counted IS DISTINCT FROM h.revision OR greatest(h.old_commit, f.old_start) > now() - interval '1 day'))
	THEN
		RETURN labels;
	END IF;
	RETURN ARRAY(SELECT l FROM unnest(labels) AS l
		WHERE EXISTS (SELECT FROM rppm_notes WHERE namespace = ns AND kind = 'read' AND key IN (l, split_part(l, '(', 1) || '(*)')));
END $$;
CREATE FUNCTION public.rppm_record(ns text, recorded text, skipped text[]) RETURNS void
    LANGUAGE plpgsql
    AS $$
BEGIN
	WITH written AS (
		INSERT INTO rppm_history AS h SELECT ns, f[1], f[2], f[3], rppm_time(f[4]::bigint) FROM rppm_rows(recorded) WHERE f[1] <> ALL (skipped)
		ON CONFLICT (namespace, label, source, target) DO UPDATE SET at = excluded.at WHERE excluded.at < h.at
		RETURNING label, xmax = 0 AS added)
	INSERT INTO rppm_labels AS l SELECT ns, label, count(*) FROM written WHERE added GROUP BY label ORDER BY label
	ON CONFLICT (namespace, label) DO UPDATE SET edges = l.edges + excluded.edges;
END $$;
CREATE FUNCTION public.rppm_recount(ns text) RETURNS void
    LANGUAGE plpgsql
    AS $$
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
CREATE FUNCTION public.rppm_rows(lines text) RETURNS TABLE(f text[])
    LANGUAGE sql IMMUTABLE
    AS $$
	SELECT string_to_array(line, chr(9)) FROM unnest(string_to_array(lines, chr(10))) AS line
$$;
CREATE FUNCTION public.rppm_since(ns text, base bigint, own_token bigint, most_entries integer, most_bytes bigint) RETURNS TABLE(head_revision bigint, head_token bigint, entry_revision bigint, entry_token bigint, entry_previous bigint, entry text)
    LANGUAGE plpgsql STABLE
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    AS $$
BEGIN
	RETURN QUERY SELECT h.revision, coalesce(h.token, h.hidden_token), l.revision, l.token, l.previous, CASE WHEN l.token = own_token THEN '{}' ELSE l.changes END
	FROM rppm_heads h LEFT JOIN (
		SELECT revision, token, previous, changes, sum(octet_length(changes)) OVER (ORDER BY revision) - octet_length(changes) AS bytes_before
		FROM rppm_log WHERE namespace = ns AND revision > base AND revision <= base + most_entries + 1) l ON l.bytes_before <= most_bytes
	WHERE h.namespace = ns ORDER BY l.revision;
END $$;
CREATE FUNCTION public.rppm_time(micros bigint) RETURNS timestamp with time zone
    LANGUAGE sql STABLE
    AS $$
	SELECT timestamptz 'epoch' + micros / 1000000 * interval '1 second' + micros % 1000000 * interval '1 microsecond'
$$;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.rppm_changes (
    namespace text NOT NULL COLLATE pg_catalog."C",
    revision bigint NOT NULL,
    index integer NOT NULL,
    id bigint NOT NULL,
    at timestamp with time zone NOT NULL,
    op text NOT NULL,
    label text NOT NULL,
    source text NOT NULL,
    target text NOT NULL,
    expires timestamp with time zone,
    condition text,
    params text,
    author text NOT NULL
);
CREATE TABLE public.rppm_format (
    version integer NOT NULL,
    extended integer DEFAULT 2 NOT NULL,
    old_start timestamp with time zone
);
ALTER TABLE ONLY public.rppm_format REPLICA IDENTITY FULL;
CREATE TABLE public.rppm_heads (
    namespace text NOT NULL COLLATE pg_catalog."C",
    revision bigint NOT NULL,
    token bigint,
    hidden_token bigint,
    closed boolean DEFAULT false NOT NULL,
    old_commit timestamp with time zone,
    counted bigint,
    relationships bigint DEFAULT 0 NOT NULL,
    notes bigint DEFAULT 0 NOT NULL,
    cancelled bigint DEFAULT 0 NOT NULL
);
CREATE TABLE public.rppm_history (
    namespace text NOT NULL COLLATE pg_catalog."C",
    label text NOT NULL COLLATE pg_catalog."C",
    source text NOT NULL COLLATE pg_catalog."C",
    target text NOT NULL COLLATE pg_catalog."C",
    at timestamp with time zone NOT NULL
);
CREATE TABLE public.rppm_labels (
    namespace text NOT NULL COLLATE pg_catalog."C",
    label text NOT NULL COLLATE pg_catalog."C",
    edges bigint NOT NULL
);
CREATE TABLE public.rppm_log (
    namespace text NOT NULL COLLATE pg_catalog."C",
    revision bigint NOT NULL,
    token bigint NOT NULL,
    previous bigint NOT NULL,
    at timestamp with time zone DEFAULT now() NOT NULL,
    erased bigint DEFAULT 0 NOT NULL,
    changes text NOT NULL,
    touches integer[]
);
CREATE TABLE public.rppm_notes (
    namespace text NOT NULL COLLATE pg_catalog."C",
    kind text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL COLLATE pg_catalog."C",
    value text NOT NULL
);
CREATE TABLE public.rppm_relationships (
    namespace text NOT NULL COLLATE pg_catalog."C",
    label text NOT NULL COLLATE pg_catalog."C",
    source text NOT NULL COLLATE pg_catalog."C",
    target text NOT NULL COLLATE pg_catalog."C",
    expires timestamp with time zone,
    condition text,
    params text
);
INSERT INTO public.rppm_changes VALUES ('default', 2, 0, 3556096320760291191, '2026-12-20 06:17:11.125349+00', 'add', 'reads', 'user:lasting', 'doc:secret', '2999-01-02 03:04:05.678901+00', NULL, NULL, 'admin');
INSERT INTO public.rppm_changes VALUES ('default', 2, 1, -3658700709913306371, '2026-12-20 06:17:11.125388+00', 'add', 'reads', 'user:small', 'doc:secret', NULL, 'small', '{"size":1}', 'admin');
INSERT INTO public.rppm_changes VALUES ('default', 2, 2, 2533091453273631571, '2026-12-20 06:17:11.12544+00', 'add', 'reads', 'user:large', 'doc:secret', NULL, 'small', '{"size":99}', 'admin');
INSERT INTO public.rppm_changes VALUES ('default', 2, 3, -5302870370491434346, '2026-12-20 06:17:11.125478+00', 'add', 'reads', 'user:removed', 'doc:secret', NULL, NULL, NULL, 'admin');
INSERT INTO public.rppm_changes VALUES ('default', 2, 4, 2745494316283461819, '2026-12-20 06:17:11.125489+00', 'add', 'reads', 'user:Zoë|42', 'doc:secret', NULL, NULL, NULL, 'admin');
INSERT INTO public.rppm_changes VALUES ('default', 3, 0, 4437672160911437595, '2026-12-20 06:17:11.157096+00', 'remove', 'reads', 'user:removed', 'doc:secret', NULL, NULL, NULL, 'admin');
INSERT INTO public.rppm_changes VALUES ('default', 7, 0, -927871678202195048, '2026-12-20 06:17:11.208491+00', 'erase', '', 'user:gone', '', NULL, NULL, NULL, 'admin');
INSERT INTO public.rppm_changes VALUES ('default', 9, 0, -917587846821329630, '2026-12-20 06:17:11.216445+00', 'add', 'reads', 'user:lapsed', 'doc:secret', '2020-01-02 03:04:05+00', NULL, NULL, 'admin');
INSERT INTO public.rppm_format VALUES (1, 2, NULL);
INSERT INTO public.rppm_heads VALUES ('default', 9, NULL, -6412790221000211435, true, NULL, 9, 5, 6, 7);
INSERT INTO public.rppm_history VALUES ('default', 'allowed(read)', 'user:ana', 'file:0', '2026-12-20 06:17:11.189887+00');
INSERT INTO public.rppm_history VALUES ('default', 'blocked(clients)', 'user:ana', 'company:1', '2026-12-20 06:17:11.189887+00');
INSERT INTO public.rppm_history VALUES ('default', 'blocked(clients)', 'user:ana', 'company:2', '2026-12-20 06:17:11.189887+00');
INSERT INTO public.rppm_history VALUES ('default', 'interested(clients)', 'user:ana', 'company:0', '2026-12-20 06:17:11.189887+00');
INSERT INTO public.rppm_history VALUES ('default', 'denied(read)', 'user:ana', 'doc:secret', '2026-12-20 06:17:11.200755+00');
INSERT INTO public.rppm_history VALUES ('default', 'allowed(pay)', 'user:ana', 'invoice:7', '2026-12-20 06:17:11.212482+00');
INSERT INTO public.rppm_labels VALUES ('default', '', 0);
INSERT INTO public.rppm_labels VALUES ('default', 'denied(read)', 1);
INSERT INTO public.rppm_labels VALUES ('default', 'allowed(read)', 1);
INSERT INTO public.rppm_labels VALUES ('default', 'blocked(clients)', 2);
INSERT INTO public.rppm_labels VALUES ('default', 'interested(clients)', 1);
INSERT INTO public.rppm_labels VALUES ('default', 'allowed(pay)', 1);
INSERT INTO public.rppm_log VALUES ('default', 1, 8786519236109179059, 7458299938318733827, '2026-12-20 06:17:11.100822+00', 0, '{"format":2,"notes":[["read","allowed(approve)","{}"],["read","allowed(pay)","{}"],["read","allowed(submit)","{}"],["read","blocked(clients)","{}"],["read","interested(clients)","{}"]]}', '{-1248875682,-1208584043,-653765019,-416066554,1094080236}');
INSERT INTO public.rppm_log VALUES ('default', 2, -4629926469486846068, 8786519236109179059, '2026-12-20 06:17:11.125893+00', 0, '{"add":[["user:lasting","reads","doc:secret"],["user:small","reads","doc:secret"],["user:large","reads","doc:secret"],["user:removed","reads","doc:secret"],["user:Zoë|42","reads","doc:secret"]],"format":2,"terms":{"0":{"expires":32472241445678901},"1":{"condition":"small","params":"{\"size\":1}"},"2":{"condition":"small","params":"{\"size\":99}"}}}', '{-1891332365,-1830501180,-1473061686,-1238954666,-1162512270,-1106493644,-765321688,-424344132,-377098658,237541126,790625340,2046685299}');
INSERT INTO public.rppm_log VALUES ('default', 3, -4533934636800943575, -4629926469486846068, '2026-12-20 06:17:11.165854+00', 0, '{"remove":[["user:removed","reads","doc:secret"]],"format":2}', '{-1891332365,-1238954666,-424344132,-377098658}');
INSERT INTO public.rppm_log VALUES ('default', 4, -7655036678331857040, -4533934636800943575, '2026-12-20 06:17:11.194951+00', 0, '{"record":[["user:ana","interested(clients)","company:0"],["user:ana","blocked(clients)","company:1"],["user:ana","blocked(clients)","company:2"],["user:ana","allowed(read)","file:0"]],"at":[1797747431189887,1797747431189887,1797747431189887,1797747431189887],"format":2}', '{-2117790229,-1813603035,-1790938694,-1639063859,-1602534353,-1594236992,-379253402,-269862990,32187683,326321737,378329869,434040481,895712286,1068559390,1153703075,1408453095,1765117394,1785364906,2029456512}');
INSERT INTO public.rppm_log VALUES ('default', 5, 3044008231221613954, -7655036678331857040, '2026-12-20 06:17:11.198835+00', 0, '{"record":[["user:gone","blocked(clients)","company:2"],["user:gone","allowed(read)","file:0"],["user:gone","interested(clients)","company:0"],["user:gone","blocked(clients)","company:1"]],"at":[1797747431198668,1797747431198668,1797747431198668,1797747431198668],"format":2}', '{-2117790229,-1790938694,-1701275873,-1594236992,-920647521,-897540800,-379253402,-345563250,-269862990,32187683,326321737,378329869,1068559390,1153703075,1303298435,1731790853,1785364906,2029456512,2106686168}');
INSERT INTO public.rppm_log VALUES ('default', 6, 1104857522791174174, 3044008231221613954, '2026-12-20 06:17:11.204054+00', 0, '{"format":2,"cancel":[["user:gone","",""]]}', '{0}');
INSERT INTO public.rppm_log VALUES ('default', 7, 8306357612801106678, 1104857522791174174, '2026-12-20 06:17:11.208708+00', 4, '{"erase":[["user:gone","blocked(clients)","company:2"],["user:gone","interested(clients)","company:0"],["user:gone","allowed(read)","file:0"],["user:gone","blocked(clients)","company:1"]],"format":2,"cancel":[["user:gone","",""]]}', '{0}');
INSERT INTO public.rppm_log VALUES ('default', 8, 1681119682445998596, 8306357612801106678, '2026-12-20 06:17:11.213008+00', 0, '{"record":[["user:ana","allowed(pay)","invoice:7"]],"at":[1797747431212482],"format":2,"notes":[["unsettled","dbe30081d2cc27105300d017771ffcff","{\"subject\":\"user:ana\",\"object\":\"invoice:7\",\"action\":\"pay\",\"at\":\"2026-12-20T06:17:11.212482Z\",\"revision\":7,\"holds\":[[\"allowed(pay)\",\"invoice:7\"]],\"plan\":{\"withdrawable\":true,\"effects\":{\"succeeded\":[{\"from\":\"user:ana\",\"label\":\"succeeded(pay)\",\"to\":\"invoice:7\"}]}}}"]]}', '{-1813603035,-1627708668,-1039847104,-755422066,302355568,776205130,895712286,1704941512}');
INSERT INTO public.rppm_log VALUES ('default', 9, -6412790221000211435, 1681119682445998596, '2026-12-20 06:17:11.216897+00', 0, '{"add":[["user:lapsed","reads","doc:secret"]],"format":2,"terms":{"0":{"expires":1577934245000000}}}', '{-1238954666,-377098658,1011585315,2107248061}');
INSERT INTO public.rppm_notes VALUES ('default', 'read', 'allowed(approve)', '{}');
INSERT INTO public.rppm_notes VALUES ('default', 'read', 'allowed(pay)', '{}');
INSERT INTO public.rppm_notes VALUES ('default', 'read', 'allowed(submit)', '{}');
INSERT INTO public.rppm_notes VALUES ('default', 'read', 'blocked(clients)', '{}');
INSERT INTO public.rppm_notes VALUES ('default', 'read', 'interested(clients)', '{}');
INSERT INTO public.rppm_notes VALUES ('default', 'unsettled', 'dbe30081d2cc27105300d017771ffcff', '{"subject":"user:ana","object":"invoice:7","action":"pay","at":"2026-12-20T06:17:11.212482Z","revision":7,"holds":[["allowed(pay)","invoice:7"]],"plan":{"withdrawable":true,"effects":{"succeeded":[{"from":"user:ana","label":"succeeded(pay)","to":"invoice:7"}]}}}');
INSERT INTO public.rppm_relationships VALUES ('default', 'reads', 'user:lasting', 'doc:secret', '2999-01-02 03:04:05.678901+00', NULL, NULL);
INSERT INTO public.rppm_relationships VALUES ('default', 'reads', 'user:small', 'doc:secret', NULL, 'small', '{"size":1}');
INSERT INTO public.rppm_relationships VALUES ('default', 'reads', 'user:large', 'doc:secret', NULL, 'small', '{"size":99}');
INSERT INTO public.rppm_relationships VALUES ('default', 'reads', 'user:Zoë|42', 'doc:secret', NULL, NULL, NULL);
INSERT INTO public.rppm_relationships VALUES ('default', 'reads', 'user:lapsed', 'doc:secret', '2020-01-02 03:04:05+00', NULL, NULL);
ALTER TABLE ONLY public.rppm_changes
    ADD CONSTRAINT rppm_changes_namespace_id_key UNIQUE (namespace, id);
ALTER TABLE ONLY public.rppm_changes
    ADD CONSTRAINT rppm_changes_pkey PRIMARY KEY (namespace, revision, index);
ALTER TABLE ONLY public.rppm_heads
    ADD CONSTRAINT rppm_heads_pkey PRIMARY KEY (namespace);
ALTER TABLE ONLY public.rppm_history
    ADD CONSTRAINT rppm_history_pkey PRIMARY KEY (namespace, label, source, target);
ALTER TABLE ONLY public.rppm_labels
    ADD CONSTRAINT rppm_labels_pkey PRIMARY KEY (namespace, label);
ALTER TABLE ONLY public.rppm_log
    ADD CONSTRAINT rppm_log_pkey PRIMARY KEY (namespace, revision);
ALTER TABLE ONLY public.rppm_notes
    ADD CONSTRAINT rppm_notes_pkey PRIMARY KEY (namespace, kind, key);
ALTER TABLE ONLY public.rppm_relationships
    ADD CONSTRAINT rppm_relationships_pkey PRIMARY KEY (namespace, label, source, target);
CREATE TRIGGER rppm_old_start AFTER INSERT ON public.rppm_heads FOR EACH STATEMENT EXECUTE FUNCTION public.rppm_old_start();
