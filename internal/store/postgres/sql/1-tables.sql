-- Format 1. It is released, and never changes.
CREATE TABLE rppm_format (version integer NOT NULL);
INSERT INTO rppm_format VALUES (0);

CREATE TABLE rppm_heads (
	namespace text COLLATE "C" PRIMARY KEY,
	revision  bigint NOT NULL,
	token     bigint NOT NULL
);
CREATE TABLE rppm_log (
	namespace text COLLATE "C",
	revision  bigint,
	token     bigint NOT NULL,
	previous  bigint NOT NULL, -- the token of the revision before
	at        timestamptz NOT NULL DEFAULT now(),
	erased    bigint NOT NULL DEFAULT 0,
	changes   text NOT NULL,
	PRIMARY KEY (namespace, revision)
);
CREATE TABLE rppm_relationships (
	namespace text COLLATE "C",
	label     text COLLATE "C",
	source    text COLLATE "C",
	target    text COLLATE "C",
	PRIMARY KEY (namespace, label, source, target)
);
CREATE TABLE rppm_history (
	namespace text COLLATE "C",
	label     text COLLATE "C",
	source    text COLLATE "C",
	target    text COLLATE "C",
	at        timestamptz NOT NULL,
	PRIMARY KEY (namespace, label, source, target)
);
CREATE TABLE rppm_labels (
	namespace text COLLATE "C",
	label     text COLLATE "C",
	edges     bigint NOT NULL,
	PRIMARY KEY (namespace, label)
);
