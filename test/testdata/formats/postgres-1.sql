CREATE TABLE public.rppm_format (
    version integer NOT NULL
);
CREATE TABLE public.rppm_heads (
    namespace text NOT NULL COLLATE pg_catalog."C",
    revision bigint NOT NULL,
    token bigint NOT NULL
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
    changes text NOT NULL
);
CREATE TABLE public.rppm_relationships (
    namespace text NOT NULL COLLATE pg_catalog."C",
    label text NOT NULL COLLATE pg_catalog."C",
    source text NOT NULL COLLATE pg_catalog."C",
    target text NOT NULL COLLATE pg_catalog."C"
);
INSERT INTO public.rppm_format VALUES (1);
INSERT INTO public.rppm_heads VALUES ('default', 1, 7465575427322674697);
INSERT INTO public.rppm_history VALUES ('default', 'allowed(read)', 'user:ana', 'file:0', '2026-12-20 02:16:14.979929+00');
INSERT INTO public.rppm_history VALUES ('default', 'allowed(submit)', 'user:Zoë', 'invoice:7', '2026-12-20 02:16:16.032161+00');
INSERT INTO public.rppm_history VALUES ('default', 'blocked(clients)', 'user:ana', 'company:1', '2026-12-20 02:16:14.979929+00');
INSERT INTO public.rppm_history VALUES ('default', 'blocked(clients)', 'user:ana', 'company:2', '2026-12-20 02:16:14.979929+00');
INSERT INTO public.rppm_history VALUES ('default', 'denied(read)', 'user:ana', 'doc:secret', '2026-12-20 02:16:14.994735+00');
INSERT INTO public.rppm_history VALUES ('default', 'interested(clients)', 'user:ana', 'company:0', '2026-12-20 02:16:14.979929+00');
INSERT INTO public.rppm_labels VALUES ('default', 'interested(clients)', 1);
INSERT INTO public.rppm_labels VALUES ('default', 'denied(read)', 1);
INSERT INTO public.rppm_labels VALUES ('default', 'blocked(clients)', 2);
INSERT INTO public.rppm_labels VALUES ('default', 'allowed(read)', 1);
INSERT INTO public.rppm_labels VALUES ('default', 'allowed(submit)', 1);
INSERT INTO public.rppm_log VALUES ('default', 1, 7465575427322674697, 6493328510499642580, '2026-12-20 02:16:17.348085+00', 0, '{"add":[["user:auth0|42","reads","doc:secret"],["user:spiffe://td/ns/x","member","role:a"]],"record":[["user:ana","allowed(read)","file:0"],["user:Zoë","allowed(submit)","invoice:7"],["user:ana","blocked(clients)","company:1"],["user:ana","blocked(clients)","company:2"],["user:ana","denied(read)","doc:secret"],["user:ana","interested(clients)","company:0"]],"at":[1797732974979929,1797732976032161,1797732974979929,1797732974979929,1797732974994735,1797732974979929]}');
INSERT INTO public.rppm_relationships VALUES ('default', 'reads', 'user:auth0|42', 'doc:secret');
INSERT INTO public.rppm_relationships VALUES ('default', 'member', 'user:spiffe://td/ns/x', 'role:a');
ALTER TABLE ONLY public.rppm_heads
    ADD CONSTRAINT rppm_heads_pkey PRIMARY KEY (namespace);
ALTER TABLE ONLY public.rppm_history
    ADD CONSTRAINT rppm_history_pkey PRIMARY KEY (namespace, label, source, target);
ALTER TABLE ONLY public.rppm_labels
    ADD CONSTRAINT rppm_labels_pkey PRIMARY KEY (namespace, label);
ALTER TABLE ONLY public.rppm_log
    ADD CONSTRAINT rppm_log_pkey PRIMARY KEY (namespace, revision);
ALTER TABLE ONLY public.rppm_relationships
    ADD CONSTRAINT rppm_relationships_pkey PRIMARY KEY (namespace, label, source, target);
