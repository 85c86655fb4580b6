package settings

import (
	"net"
	"strings"
)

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

// ExtAuthz serves Envoy over gRPC.
type ExtAuthz struct {
	Listener       `yaml:",inline"`
	TrustedProxies []string `yaml:"trusted_proxies"`
}

// ForwardAuth answers the HTTP authorization calls of one kind of proxy.
type ForwardAuth struct {
	Listener `yaml:",inline"`
	Dialect  string `yaml:"dialect"`
	// PathPrefix is the path_prefix of Envoy's http_service.
	PathPrefix     string   `yaml:"path_prefix"`
	TrustedProxies []string `yaml:"trusted_proxies"`
}

// Proxy enforces decisions in front of one upstream.
type Proxy struct {
	Listener       `yaml:",inline"`
	Upstream       string   `yaml:"upstream"`
	TrustedProxies []string `yaml:"trusted_proxies"`
}

// API serves decisions, relationships and history.
type API struct {
	Listener        `yaml:",inline"`
	AdminTokenFile  string  `yaml:"admin_token_file"`
	DecideTokenFile string  `yaml:"decide_token_file"`
	Tokens          []Token `yaml:"tokens"`
	// PublicURL is the base of the URLs in the discovery document; by default, the request's own.
	PublicURL string `yaml:"public_url"`
}

// A Token opens a part of the API to a caller, whose name the change trail keeps.
type Token struct {
	Name  string `yaml:"name"`
	File  string `yaml:"file"`
	Scope string `yaml:"scope"`
}

// Diagnostics serves health, readiness and metrics.
type Diagnostics struct {
	Listener `yaml:",inline"`
	Pprof    bool `yaml:"pprof"`
}

// Listeners returns those that are on, by section.
func (f *File) Listeners() map[string]*Listener {
	all := map[string]*Listener{"ext_authz": &f.ExtAuthz.Listener}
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
