// Package warning declares every kind of warning about a configuration and the files that it names.
//
// Users write these names under ignore, so a name is kept for good. A new kind that a released configuration can raise must be mild.
package warning

import "slices"

// A Kind is one thing that is allowed, but probably not meant.
type Kind struct {
	Name string
	// Meaning is one sentence, for the manual.
	Meaning string
	// Mild means that it does not fail validate --strict.
	Mild bool
}

var all []*Kind

// All returns the kinds in the order of their declarations.
func All() []*Kind { return slices.Clone(all) }

func serious(name, meaning string) *Kind {
	kind := &Kind{Name: name, Meaning: meaning}
	all = append(all, kind)
	return kind
}

func mild(name, meaning string) *Kind {
	kind := serious(name, meaning)
	kind.Mild = true
	return kind
}

// Of a route's request.
var (
	SubtreePattern     = mild("subtree-pattern", "A route that is not public ends in `/`, so it also judges every path below it.")
	LiteralPattern     = serious("literal-pattern", "A pattern has `*` or `:name`, which is plain text here.")
	UnknownMethod      = mild("unknown-method", "A pattern's method is none that HTTP commonly has.")
	HostOrPath         = mild("host-or-path", "A pattern's host looks like the start of a path that lacks its `/`.")
	ForgeableHost      = serious("forgeable-host", "A pattern names a host, which a client can choose behind ingress-nginx.")
	EclipsedPattern    = mild("eclipsed-pattern", "With some method, all of a pattern's requests fit another pattern too, and are refused.")
	NeverAllowed       = serious("never-allowed", "No rule can allow one of a route's checks.")
	ImpossibleVariable = mild("impossible-variable", "A route reads a variable that can never have a value, such as `{body.ids.0}`.")
	UnguardedValue     = serious("unguarded-value", "A value goes unchecked whenever another, which `if_given` names, is absent.")
	UncheckedAlias     = serious("unchecked-alias", "`aliases` accepts the places of a value that nothing checks.")
	JSONAndForm        = serious("json-and-form", "A route reads its body both as JSON and as a form.")
	UnseenAddress      = serious("unseen-address", "A route reads `{client.address}`, which the proxy does not vouch for.")
	UnseenBody         = serious("unseen-body", "A route depends on the request's body, which the proxy does not pass on.")
	UnnoticedBody      = mild("unnoticed-body", "A route is closed, and the proxy may not say that a `GET` has a body.")
	IdleFresh          = serious("idle-fresh", "A route has `fresh`, and there are no sources to wait for.")
)

// Of a route's protocol.
var (
	MissingProtocol = serious("missing-protocol", "A route is for a service of the descriptors, and lacks `protocol: grpc`.")
	PlainUpstream   = serious("plain-upstream", "A route is for gRPC, and `proxy.upstream` is `http://`, which speaks only HTTP/1.")
	AnyMethod       = serious("any-method", "An MCP route reads `params`, whatever the message's method is.")
)

// Of a route's answer.
var (
	UnseenAnswer     = serious("unseen-answer", "A route needs the backend's answer, which `forward_auth` cannot see.")
	GatewayStatus    = serious("gateway-status", "`withdraw_on` takes in 502, 503, 504 or `UNAVAILABLE`, which can come after the backend has acted.")
	UncheckedEffect  = serious("unchecked-effect", "An effect names neither an object that the route checks nor an id from the answer.")
	IDFromAny2xx     = serious("id-from-any-2xx", "An id comes from the answer, and `on_success` names no status.")
	IDFromRedirect   = mild("id-from-redirect", "An id comes from a redirect, whose target a client may choose.")
	RemovableDenial  = mild("removable-denial", "A route can remove or forget a relationship on which a denial rests.")
	FilterBehindWall = serious("filter-behind-wall", "A filter lists objects that are behind a wall, and raises none.")
	NarrowBehindWall = serious("narrow-behind-wall", "`narrow` searches entities that are behind a wall, and raises none.")
	NarrowUnknown    = serious("narrow-unknown", "A rule can allow entities that are in no relationship, which `narrow` never asks for.")
)

// Of the policy.
var (
	ImpossiblePath    = serious("impossible-path", "No graph of the model can satisfy a path.")
	IdleExclusion     = serious("idle-exclusion", "The right side of a `-` can never apply.")
	UnusedPrincipal   = serious("unused-principal", "No rule uses a principal.")
	ShadowedPrincipal = serious("shadowed-principal", "Under `first-match`, an earlier principal always matches first.")
	ShadowedRule      = serious("shadowed-rule", "Under `first-match`, earlier rules decide all that a rule covers.")
	UnknownAction     = serious("unknown-action", "A duty or a path has an action that no rule or route names.")
	MisspeltAction    = serious("misspelt-action", "A deny rule has an action that is close to, and not the same as, one in use.")
	MisspeltEntity    = serious("misspelt-entity", "A path or a denial names an entity that is close to, and not the same as, one in the files or the routes.")
	LiteralStar       = serious("literal-star", "An entity has a `*` in its id, where that is no wildcard.")
	VariableInPolicy  = serious("variable-in-policy", "The policy has a route's variable, which is plain text there.")
	IdleDuty          = serious("idle-duty", "No rule allows anything on the objects of a duty.")
	LateBan           = serious("late-ban", "An action is banned only once it has succeeded, so it can be done twice meanwhile.")
	WithdrawableGrant = serious("withdrawable-grant", "A grant rests on a permit that a route can withdraw.")
	UncoveredType     = mild("uncovered-type", "A wall has no `covers`, so an object with no owner passes it.")
	ConditionalWall   = mild("conditional-wall", "A wall follows a label that may have a condition, and takes no parameters.")
	OldRegoSyntax     = serious("old-rego-syntax", "A Rego module is in the syntax from before OPA 1.0.")
	IdleResultKey     = serious("idle-result-key", "A Rego result has a key that has no effect.")
)

// Of subjects.
var (
	NoSubjectSource       = serious("no-subject-source", "There are routes that need a subject, and no source of one.")
	ExposedHeader         = serious("exposed-header", "The subject comes from a header, on a listener that other machines can reach.")
	AnonymousGrant        = serious("anonymous-grant", "A principal that asks for no relationship takes in the anonymous subject.")
	OptionalClaim         = serious("optional-claim", "A denial rests on a claim that a token may lack.")
	SourceWithoutClaim    = serious("source-without-claim", "A denial rests on a claim that another source of those subjects lacks.")
	SharedIdentities      = serious("shared-identities", "Two issuers can each sign in as the other's subjects.")
	ShadowedSource        = serious("shadowed-source", "An earlier subject source takes all of this one's tokens.")
	ForeignAudience       = mild("foreign-audience", "A `jwt` source's audience is not the `resource` of `resource_metadata`.")
	UnservedMetadata      = mild("unserved-metadata", "There is `resource_metadata`, whose document `forward_auth` cannot serve.")
	PlainHTTPKeys         = serious("plain-http-keys", "An issuer's keys come over plain HTTP.")
	NoUsableKey           = serious("no-usable-key", "A file of keys has none that can verify a token.")
	UnreadableCertificate = serious("unreadable-certificate", "A certificate in a `ca_file` cannot be read.")
)

// Of relationship files, and other text.
var (
	SkippedFile     = serious("skipped-file", "A file in a folder of relationships is not read, because of its name.")
	EmptyFile       = serious("empty-file", "A relationship file is empty.")
	SkippedTitle    = serious("skipped-title", "A line above a table is passed over.")
	UnreadColumn    = mild("unread-column", "A column looks like an expiry or a condition, and is not read.")
	UnevenRow       = serious("uneven-row", "A row has more cells than its header.")
	SpaceInID       = serious("space-in-id", "An id starts or ends with a space.")
	LiteralWildcard = mild("literal-wildcard", "A relationship has `type:*` where that is one entity.")
	NotUTF8         = serious("not-utf8", "A file is not UTF-8, and was read as Windows-1252.")
)

// Of the other settings.
var (
	ShortToken       = serious("short-token", "An API token is short enough to guess.")
	TrustsEveryone   = serious("trusts-everyone", "`trusted_proxies` takes in every address.")
	PrivateLoginPage = serious("private-login-page", "The route of `login_url` is not public.")
	UnsentBody       = serious("unsent-body", "`denials` has `bodies`, and nginx passes no body of a refusal on.")
	IdleStoreKey     = serious("idle-store-key", "The store has a key that only PostgreSQL uses.")
	TightStaleness   = serious("tight-staleness", "A source's `max_staleness` is less than twice its `every`.")
	PlainHTTPRelay   = serious("plain-http-relay", "A relay on another machine is reached over plain HTTP.")
	NeedlessIgnore   = serious("needless-ignore", "`ignore` names a warning that is not raised there.")
	UnknownIgnore    = serious("unknown-ignore", "`ignore` has a name that no warning has.")
)
