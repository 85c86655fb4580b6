// Package settings is the configuration file as plain data. Package config fills
// it in: it applies the defaults, expands ${NAME}, and resolves every path against
// the file's folder. A nil section was absent from the file.
package settings

import (
	"net"
	"net/url"
	"reflect"
	"strings"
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
	Policy        pdp.Spec  `yaml:"policy"`

	Subject []SubjectSource `yaml:"subject"`
	Routes  []Route         `yaml:"routes"`
	Rego    *rego.Options   `yaml:"rego"`
	Mode    string          `yaml:"mode"`
	// DecisionTimeout applies when the caller sets no earlier deadline.
	DecisionTimeout time.Duration `yaml:"decision_timeout"`

	Cache   pdp.CacheOptions `yaml:"cache"`
	History History          `yaml:"history"`
	Store   Store            `yaml:"store"`

	ExtAuthz    Listener     `yaml:"ext_authz"`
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
		ExtAuthz:        Listener{Listen: "127.0.0.1:9191"},
		DecisionLog:     DecisionLog{Enabled: true},
		Shutdown:        Shutdown{Delay: 2 * time.Second, Timeout: 10 * time.Second},
	}
}

// A SubjectSource has exactly one field set.
type SubjectSource struct {
	JWT      *JWT      `yaml:"jwt"`
	EnvoyJWT *EnvoyJWT `yaml:"envoy_jwt"`
	Peer     *Peer     `yaml:"peer"`
	Header   *Header   `yaml:"header"`
}

// Claims says how a token's claims become a subject.
type Claims struct {
	Type          string              `yaml:"type"`
	Claim         string              `yaml:"claim"` // "sub" by default
	Relationships []ClaimRelationship `yaml:"relationships"`
}

// A ClaimRelationship turns each value of a claim into an edge from the subject, for one request.
type ClaimRelationship struct {
	Claim string `yaml:"claim"`
	Label string `yaml:"label"`
	Type  string `yaml:"type"`
}

// JWT takes the subject from a bearer token that the sidecar verifies.
type JWT struct {
	Claims   `yaml:",inline"`
	Issuer   string `yaml:"issuer"`
	Audience string `yaml:"audience"`
	JWKSURL  string `yaml:"jwks_url"`
	JWKSFile string `yaml:"jwks_file"`
}

// EnvoyJWT takes the subject from claims that Envoy's jwt_authn filter verified.
type EnvoyJWT struct {
	Claims     `yaml:",inline"`
	PayloadKey string `yaml:"payload_key"`
}

// Peer takes the subject from the client's certificate.
type Peer struct {
	Type string `yaml:"type"`
}

// Header takes the subject from a header that something in front has set.
type Header struct {
	Type string `yaml:"type"`
	Name string `yaml:"name"`
}

// A Route maps requests to an object and an action.
type Route struct {
	Match        string            `yaml:"match"`
	Where        map[string]string `yaml:"where"`
	Object       string            `yaml:"object"`
	Action       string            `yaml:"action"`
	Public       bool              `yaml:"public"`
	EncodedSlash bool              `yaml:"encoded_slash"`
}

// History says when history is committed and how long it stays.
type History struct {
	Sync      string        `yaml:"sync"`
	Retention time.Duration `yaml:"retention"`
}

// Store has exactly one of Path ("data" by default) and Postgres set.
type Store struct {
	Path         string        `yaml:"path"`
	Postgres     string        `yaml:"postgres"`
	Namespace    string        `yaml:"namespace"`
	MaxStaleness time.Duration `yaml:"max_staleness"`
}

// A Listener is an address, HOST:PORT or unix:PATH, with its TLS settings.
type Listener struct {
	Listen string `yaml:"listen"`
	TLS    *TLS   `yaml:"tls"`
}

// TLS is mutual when ClientCAFile is set.
type TLS struct {
	CertFile     string `yaml:"cert_file"`
	KeyFile      string `yaml:"key_file"`
	ClientCAFile string `yaml:"client_ca_file"`
}

// ForwardAuth answers the HTTP authorization calls of one kind of proxy.
type ForwardAuth struct {
	Listener `yaml:",inline"`
	Dialect  string `yaml:"dialect"`
	// PathPrefix is the path_prefix of Envoy's http_service.
	PathPrefix string `yaml:"path_prefix"`
}

// Proxy enforces decisions in front of one upstream.
type Proxy struct {
	Listener `yaml:",inline"`
	Upstream string `yaml:"upstream"`
}

// API serves decisions, relationships and history.
type API struct {
	Listener        `yaml:",inline"`
	AdminTokenFile  string `yaml:"admin_token_file"`
	DecideTokenFile string `yaml:"decide_token_file"`
	// PublicURL is the base of the URLs in the discovery document; by default, the request's own.
	PublicURL string `yaml:"public_url"`
}

// Diagnostics serves health, readiness and metrics.
type Diagnostics struct {
	Listener `yaml:",inline"`
	Pprof    bool `yaml:"pprof"`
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

// Listeners returns those that are on, by section.
func (f *File) Listeners() map[string]*Listener {
	all := map[string]*Listener{"ext_authz": &f.ExtAuthz}
	if f.ForwardAuth != nil {
		all["forward_auth"] = &f.ForwardAuth.Listener
	}
	if f.Proxy != nil {
		all["proxy"] = &f.Proxy.Listener
	}
	if f.API != nil {
		all["api"] = &f.API.Listener
	}
	if f.Diagnostics != nil {
		all["diagnostics"] = &f.Diagnostics.Listener
	}
	return all
}

// UnixPrefix starts the address of a Unix socket.
const UnixPrefix = "unix:"

// Local reports whether only this machine can reach the listener.
func (l *Listener) Local() bool {
	host, _, _ := net.SplitHostPort(l.Listen)
	return strings.HasPrefix(l.Listen, UnixPrefix) || IsLoopback(host)
}

// IsLoopback reports whether host names this machine.
func IsLoopback(host string) bool { return host == "localhost" || net.ParseIP(host).IsLoopback() }

// ParseHTTPURL reports whether text is an http or https URL with a host.
func ParseHTTPURL(text string) (*url.URL, bool) {
	u, err := url.Parse(text)
	return u, err == nil && u.Host != "" && (u.Scheme == "http" || u.Scheme == "https")
}

// Shorthand lets a lone path stand for a condition.
var Shorthand = map[reflect.Type]string{reflect.TypeFor[pdp.Condition](): "path"}
