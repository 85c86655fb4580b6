// Package settings is the configuration file as plain data. Package config fills
// it in: it applies the defaults, expands ${NAME}, and resolves every path against
// the file's folder. A nil section was absent from the file.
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
	Version       int       `yaml:"version"`
	Model         pip.Model `yaml:"model"`
	Relationships []string  `yaml:"relationships"`
	Sources       []Source  `yaml:"sources"`
	Policy        pdp.Spec  `yaml:"policy"`

	Subject []SubjectSource `yaml:"subject"`
	Routes  []Route         `yaml:"routes"`
	Denials Denials         `yaml:"denials"`
	Rego    *rego.Options   `yaml:"rego"`
	Mode    string          `yaml:"mode"`
	// DecisionTimeout applies when the caller sets no earlier deadline.
	DecisionTimeout time.Duration `yaml:"decision_timeout"`

	Cache   pdp.CacheOptions `yaml:"cache"`
	History History          `yaml:"history"`
	Changes Changes          `yaml:"changes"`
	Store   Store            `yaml:"store"`

	ExtAuthz    ExtAuthz     `yaml:"ext_authz"`
	ForwardAuth *ForwardAuth `yaml:"forward_auth"`
	Proxy       *Proxy       `yaml:"proxy"`
	API         *API         `yaml:"api"`
	Diagnostics *Diagnostics `yaml:"diagnostics"`

	DecisionLog DecisionLog `yaml:"decision_log"`
	Tracing     *Tracing    `yaml:"tracing"`
	Shutdown    Shutdown    `yaml:"shutdown"`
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

// DecisionLog goes to standard output unless File is set.
type DecisionLog struct {
	Enabled bool   `yaml:"enabled"`
	File    string `yaml:"file"`
}

// Tracing sends spans to an OTLP collector over gRPC.
type Tracing struct {
	Endpoint string `yaml:"endpoint"` // http://HOST:PORT, or https://
	// SampleRatio applies to requests that bring no sampling decision of their own.
	SampleRatio float64 `yaml:"sample_ratio"`
}

// Shutdown times what follows SIGTERM: Delay of normal service, then at most Timeout to drain.
type Shutdown struct {
	Delay   time.Duration `yaml:"delay"`
	Timeout time.Duration `yaml:"timeout"`
}

// ParseHTTPURL reports whether text is an http or https URL with a host.
func ParseHTTPURL(text string) (*url.URL, bool) {
	u, err := url.Parse(text)
	return u, err == nil && u.Host != "" && (u.Scheme == "http" || u.Scheme == "https")
}

// Shorthand lets a lone path stand for a condition, and a lone edge for one with terms.
var Shorthand = map[reflect.Type]string{reflect.TypeFor[pdp.Condition](): "path", reflect.TypeFor[AddedEdge](): "edge"}
