package configschema

type about struct {
	text     string
	words    string // the values, if there are only some
	required bool
}

func optional(text string) about { return about{text: text} }
func required(text string) about { return about{text: text, required: true} }

// keys describes each key, by the name of its struct.
var keys = map[string]about{
	"File.version":          required("The version of this format: 1."),
	"File.model":            required("The types of entity, and the relationships that may join them."),
	"File.relationships":    optional("CSV, TSV, YAML or JSON files, or folders of them."),
	"File.policy":           required("Who may do what."),
	"File.subject":          optional("Where a request's subject comes from. The first source whose credential is present decides."),
	"File.routes":           optional("How requests map to an object and an action."),
	"File.rego":             optional("A Rego check that can turn a permit into a denial."),
	"File.mode":             {text: "monitor lets every request through, and logs the real outcome.", words: "enforce monitor"},
	"File.decision_timeout": optional("The longest that a decision may take. Default: 5s."),
	"File.cache":            optional("The caching edges."),
	"File.history":          optional("When history is committed, and how long it stays."),
	"File.store":            optional("Where history and written relationships are kept."),
	"File.ext_authz":        optional("Envoy's gRPC ext_authz service. Default: 127.0.0.1:9191."),
	"File.forward_auth":     optional("An HTTP authorization endpoint for one kind of proxy."),
	"File.proxy":            optional("The sidecar as a reverse proxy in front of one upstream."),
	"File.api":              optional("AuthZEN, relationships and history."),
	"File.diagnostics":      optional("/healthz, /readyz and /metrics."),
	"File.decision_log":     optional("One JSON line for each request."),
	"File.tracing":          optional("OpenTelemetry spans."),
	"File.shutdown":         optional("What follows SIGTERM."),

	"Model.types":  required("The names of the types."),
	"Model.labels": optional("For each label, its pairs of types: a -> b, or a <-> b if it is symmetric."),

	"Spec.matching":           {text: "Whether all principals that match count, or only the first.", words: "all-match first-match"},
	"Spec.conflict":           {text: "How the rules that apply make one effect.", words: "deny-override allow-override first-match"},
	"Spec.paths":              optional("Named path conditions."),
	"Spec.principals":         optional("Principal-matching rules, in order."),
	"Spec.rules":              optional("Authorization rules, in order."),
	"Spec.separation_of_duty": optional("Sets of actions of which a subject gets only one on each object."),
	"Spec.chinese_walls":      optional("Walls between owners that compete."),
	"Spec.work_budget":        optional("Search steps after which a decision is indeterminate. Default: 2000000."),

	"PrincipalRule.name":   required("The principal. A name may repeat."),
	"PrincipalRule.match":  required("Conditions that must all hold, or the word always."),
	"PrincipalRule.unless": optional("Conditions of which none may hold."),
	"Condition.path":       required("A path condition, such as member+ ; viewer."),
	"Condition.from":       optional("subject (the default), object or an entity."),
	"Condition.to":         optional("object (the default), subject, an entity or any."),

	"Rule.principal": required("The principal that the rule is for."),
	"Rule.object":    required("*, type:* or one entity."),
	"Rule.actions":   required("Actions, or *."),
	"Rule.effect":    {text: "What the rule says.", words: "allow deny", required: true},

	"SeparationOfDuty.name":    required("The constraint's name."),
	"SeparationOfDuty.object":  required("*, type:* or one entity."),
	"SeparationOfDuty.actions": required("Two or more actions."),
	"ChineseWall.name":         required("The wall's name. Its history is kept under it, so renaming releases everyone."),
	"ChineseWall.owner":        required("A path from an object to its owners."),
	"ChineseWall.class":        required("A path from an owner to its conflict-of-interest classes."),

	"SubjectSource.jwt":       optional("A bearer token that the sidecar verifies."),
	"SubjectSource.envoy_jwt": optional("Claims that Envoy's jwt_authn filter verified."),
	"SubjectSource.peer":      optional("The name in the client's certificate."),
	"SubjectSource.header":    optional("A header. Only behind something that sets it."),
	"Claims.type":             required("The subject's type."),
	"Claims.claim":            optional("The claim that holds the subject's id. Default: sub."),
	"Claims.relationships":    optional("Claims that give relationships, for one request."),
	"ClaimRelationship.claim": required("A claim that holds an id, or a list of them."),
	"ClaimRelationship.label": required("The label from the subject to each."),
	"ClaimRelationship.type":  required("The type of each."),
	"JWT.issuer":              required("What iss must be."),
	"JWT.audience":            required("What aud must hold."),
	"JWT.jwks_url":            optional("Where the issuer publishes its keys."),
	"JWT.jwks_file":           optional("A file of keys, instead of jwks_url."),
	"EnvoyJWT.payload_key":    required("The filter's payload_in_metadata."),
	"Peer.type":               required("The subject's type."),
	"Header.type":             required("The subject's type."),
	"Header.name":             required("The header that holds the subject's id."),

	"Route.match":         required("[METHOD ][HOST]/path/{name}/{rest...}"),
	"Route.where":         optional("For each variable, a regular expression that its whole value must match."),
	"Route.object":        optional("A template such as file:{id}."),
	"Route.action":        optional("An action, or a template."),
	"Route.public":        optional("Let the request through with no credential and no decision."),
	"Route.encoded_slash": optional("Accept %2F in the path."),

	"Options.files":         required("Rego modules, or folders of them."),
	"Options.data":          optional("JSON or YAML objects, merged into data."),
	"Options.query":         optional("Default: data.rppm.allow."),
	"Options.timeout":       optional("Default: 100ms."),
	"Options.allow_network": optional("Turn on the built-in functions that reach the network."),

	"CacheOptions.max_edges":             optional("Default: 100000. 0 turns caching off."),
	"CacheOptions.max_edges_per_subject": optional("Default: no limit."),
	"CacheOptions.retire_after":          optional("Purge edges that go unused for so long. Default: never."),
	"CacheOptions.preempt":               optional("Fill the cache in idle time."),
	"Preempt.subjects":                   optional("How many recent subjects count as active. Default: 100."),
	"Preempt.popular_objects":            optional("Pair them with so many of the most requested objects."),
	"Preempt.objects":                    optional("Pair them with these entities."),

	"History.sync":        {text: "always commits all history before the answer, not only what the policy reads.", words: "needed always"},
	"History.retention":   optional("Prune older history that the policy does not read. Default: never."),
	"Store.path":          optional("The embedded store's folder. Default: data."),
	"Store.postgres":      optional("A PostgreSQL URL. More than one replica needs this."),
	"Store.namespace":     optional("Keeps apart the services that share a database. Default: default."),
	"Store.max_staleness": optional("How long to go on without news from PostgreSQL. Default: 5s."),

	"Listener.listen":    required("HOST:PORT or unix:PATH."),
	"Listener.tls":       optional("Serve TLS."),
	"TLS.cert_file":      required("The certificate chain, as PEM."),
	"TLS.key_file":       required("Its key, as PEM."),
	"TLS.client_ca_file": optional("Require client certificates that these roots sign."),

	"ForwardAuth.dialect":     {text: "The proxy that calls.", words: "envoy nginx traefik caddy", required: true},
	"ForwardAuth.path_prefix": optional("The path_prefix of Envoy's http_service."),
	"Proxy.upstream":          required("http://HOST:PORT or https://HOST:PORT."),
	"API.admin_token_file":    optional("The token that opens every route."),
	"API.decide_token_file":   optional("The token that opens /access/ only."),
	"API.public_url":          optional("The base of the URLs in the discovery document."),
	"Diagnostics.pprof":       optional("Serve /debug/pprof/."),

	"DecisionLog.enabled":  optional("Default: true."),
	"DecisionLog.file":     optional("A file, which may be rotated. Default: standard output."),
	"Tracing.endpoint":     required("An OTLP gRPC collector: http://HOST:PORT or https://HOST:PORT."),
	"Tracing.sample_ratio": optional("For requests that are in no trace yet. Default: 0."),
	"Shutdown.delay":       optional("How long to go on answering. Default: 2s."),
	"Shutdown.timeout":     optional("How long requests then get to finish. Default: 10s."),
}
