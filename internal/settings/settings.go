// Package settings is the configuration file as plain data. Package config fills
// it in: it applies the defaults, expands ${NAME}, and resolves every path against
// the file's folder. A nil section was absent from the file.
//
// # Declaring a key
//
// A key is one field, of File or of a struct below it:
//
//	// The form of each line. Default: `json`. See docs/operations.md.
//	Format string `yaml:"format" setting:"restart" oneof:"json text"`
//
// The first paragraph of the comment is for users. "Default:" and "See" may end it, in that order. Leave out "Default:"
// if [Defaults] gives the value. The setting tag lists each [Trait], and the loader refuses a word that oneof lacks.
// With zero:"refuse", for a limit, or zero:"empty", for any other key, it also refuses an empty or zero value.
// Any other check, such as a range, is for the code that uses the key.
//
// Then run `make generate`, which writes the JSON Schema and the manual's tables.
package settings

import (
	"net/url"
	"reflect"
	"time"

	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
	"github.com/rppm/rppm/rego"
)

// File is the whole configuration.
type File struct {
	// The version of this format: `1`.
	Version int `yaml:"version" setting:"required,reload"`
	// The types of entity, and the relationships that may join them. See docs/policy.md#the-model.
	Model pip.Model `yaml:"model" setting:"required,reload"`
	// CSV, TSV, YAML or JSON files, or folders of them. See docs/configuration.md#relationship-files.
	Relationships []string `yaml:"relationships" setting:"path,reload"`
	// Databases whose tables hold relationships. See docs/sources.md.
	Sources []Source `yaml:"sources" setting:"reload"`
	// Who may do what. See docs/policy.md.
	Policy pdp.Spec `yaml:"policy" setting:"required,reload"`

	// Where a request's subject comes from. The first source whose credential is present decides. See docs/subjects.md.
	Subject []SubjectSource `yaml:"subject" setting:"reload"`
	// Tells OAuth clients where to get a token. Default: off. See docs/mcp.md#signing-in.
	ResourceMetadata *ResourceMetadata `yaml:"resource_metadata" setting:"reload"`
	// How requests map to an object and an action. See docs/routes.md.
	Routes []Route `yaml:"routes" setting:"reload"`
	// The keys that every route which is not public accepts, beside those that it reads. See docs/requests.md#closing-a-route.
	Accept *Accept `yaml:"accept" setting:"reload"`
	// Files that each hold a `FileDescriptorSet`, for the routes with `protocol: grpc`.
	Descriptors []string `yaml:"descriptors" setting:"path,reload"`
	// How refusals look to clients. See docs/routes.md#browsers.
	Denials Denials `yaml:"denials" setting:"reload"`
	// A Rego check that can turn a permit into a denial. See docs/policy.md#rego.
	Rego *rego.Options `yaml:"rego" setting:"reload"`
	// `monitor` lets every request through, and logs the real outcome. See docs/operations.md#monitor-mode.
	Mode string `yaml:"mode" setting:"reload" oneof:"enforce monitor"`
	// The longest that a decision may take. A caller's own deadline can shorten it.
	DecisionTimeout time.Duration `yaml:"decision_timeout" setting:"reload"`

	// A caching edge is the sidecar's note of which principals matched for one subject and one object.
	// It saves the search when that pair comes again. These keys affect speed, and not what is allowed.
	Cache pdp.CacheOptions `yaml:"cache" setting:"restart"`
	// When history is committed, and how long it stays.
	History History `yaml:"history" setting:"restart"`
	// How long the change trail stays. See docs/audit.md#who-changed-it.
	Changes Changes `yaml:"changes" setting:"restart"`
	// Where history and written relationships are kept.
	Store Store `yaml:"store" setting:"restart"`

	// Envoy's ext_authz and ext_proc services, and gRPC health checks. This listener is on even if the section is left out.
	ExtAuthz ExtAuthz `yaml:"ext_authz"`
	// An HTTP authorization endpoint for one kind of proxy. Default: off. See docs/deployment.md#ways-in.
	ForwardAuth *ForwardAuth `yaml:"forward_auth"`
	// The sidecar as a reverse proxy in front of one upstream. Default: off.
	Proxy *Proxy `yaml:"proxy"`
	// AuthZEN, relationships and history. It needs at least one token. Default: off. See docs/api.md.
	API *API `yaml:"api"`
	// `/healthz`, `/readyz` and `/metrics`. Default: off.
	Diagnostics *Diagnostics `yaml:"diagnostics"`

	// One JSON line for each request. See docs/operations.md#logs.
	DecisionLog DecisionLog `yaml:"decision_log" setting:"restart"`
	// OpenTelemetry spans. Default: off.
	Tracing *Tracing `yaml:"tracing" setting:"restart"`
	// What follows SIGTERM. See docs/operations.md#stopping.
	Shutdown Shutdown `yaml:"shutdown" setting:"reload"`
}

// The values of File.Mode and History.Sync.
const (
	ModeEnforce = "enforce"
	ModeMonitor = "monitor"
	SyncNeeded  = "needed"
	SyncAlways  = "always"
)

// Defaults returns the settings of a file that says nothing.
func Defaults() File {
	return File{
		Mode:            ModeEnforce,
		DecisionTimeout: 5 * time.Second,
		Cache:           pdp.CacheOptions{MaxEdges: 100_000},
		History:         History{Sync: SyncNeeded},
		Store:           Store{Namespace: "default", MaxStaleness: 5 * time.Second},
		ExtAuthz:        ExtAuthz{Listener: Listener{Listen: "127.0.0.1:9191"}},
		DecisionLog:     DecisionLog{Enabled: true},
		Shutdown:        Shutdown{Delay: 2 * time.Second, Timeout: 10 * time.Second},
	}
}

// DecisionLog says where decisions are logged.
type DecisionLog struct {
	// Whether to write the log.
	Enabled bool `yaml:"enabled"`
	// A file, which may be rotated. Default: standard output.
	File string `yaml:"file" setting:"path"`
}

// Tracing sends spans to an OTLP collector over gRPC.
type Tracing struct {
	// An OTLP gRPC collector: `http://HOST:PORT` or `https://HOST:PORT`.
	Endpoint string `yaml:"endpoint" setting:"required"`
	// The share of requests to trace, among those that are in no trace yet. Default: `0`.
	SampleRatio float64 `yaml:"sample_ratio"`
}

// Shutdown times what follows SIGTERM.
type Shutdown struct {
	// How long to go on answering.
	Delay time.Duration `yaml:"delay"`
	// How long requests then get to finish.
	Timeout time.Duration `yaml:"timeout"`
}

// ParseHTTPURL reports whether text is an http or https URL with a host.
func ParseHTTPURL(text string) (*url.URL, bool) {
	u, err := url.Parse(text)
	return u, err == nil && u.Host != "" && (u.Scheme == "http" || u.Scheme == "https")
}

// Shorthand names, for each struct that has one, the key that a lone value stands for.
var Shorthand = map[reflect.Type]string{
	reflect.TypeFor[pdp.Condition](): "path",
	reflect.TypeFor[AddedEdge]():     "edge",
	reflect.TypeFor[RemovedEdge]():   "edge",
	reflect.TypeFor[Choice]():        "value",
}
