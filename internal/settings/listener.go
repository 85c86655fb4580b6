package settings

import (
	"net"
	"strings"
)

// A Listener is an address, HOST:PORT or unix:PATH, with its TLS settings.
type Listener struct {
	// `HOST:PORT` or `unix:PATH`.
	Listen string `yaml:"listen" setting:"required,restart"`
	// Serve TLS. Certificates are reloaded, but turning TLS on or off needs a restart.
	TLS *TLS `yaml:"tls" setting:"restart-to-switch"`
}

// TLS is mutual when ClientCAFile is set.
type TLS struct {
	// The certificate chain, as PEM.
	CertFile string `yaml:"cert_file" setting:"required,path"`
	// Its key, as PEM.
	KeyFile string `yaml:"key_file" setting:"required,path"`
	// Require client certificates that these roots sign.
	ClientCAFile string `yaml:"client_ca_file" setting:"path"`
}

// ExtAuthz serves Envoy over gRPC.
type ExtAuthz struct {
	Listener `yaml:",inline"`
	// The networks of the proxies further out, whose forwarding headers are believed. See docs/routes.md#the-clients-address.
	TrustedProxies []string `yaml:"trusted_proxies" setting:"reload"`
}

// ForwardAuth answers the HTTP authorization calls of one kind of proxy.
type ForwardAuth struct {
	Listener `yaml:",inline"`
	// The proxy that calls.
	Dialect string `yaml:"dialect" setting:"required,restart" oneof:"caddy envoy ingress-nginx nginx traefik"`
	// The `path_prefix` of Envoy's `http_service`.
	PathPrefix string `yaml:"path_prefix" setting:"restart"`
	// The networks of the proxies further out, whose forwarding headers are believed. See docs/routes.md#the-clients-address.
	TrustedProxies []string `yaml:"trusted_proxies" setting:"reload"`
}

// Proxy enforces decisions in front of one upstream.
type Proxy struct {
	Listener `yaml:",inline"`
	// The service behind the proxy: `http://HOST:PORT`, `https://HOST:PORT`, or `h2c://HOST:PORT` for HTTP/2 without TLS.
	Upstream string `yaml:"upstream" setting:"required,restart"`
	// The networks of the proxies further out, whose forwarding headers are believed. See docs/routes.md#the-clients-address.
	TrustedProxies []string `yaml:"trusted_proxies" setting:"reload"`
}

// API serves decisions, relationships and history.
type API struct {
	Listener `yaml:",inline"`
	// A file with the token that opens every route.
	AdminTokenFile string `yaml:"admin_token_file" setting:"path,reload"`
	// A file with the token that opens `/access/` only.
	DecideTokenFile string `yaml:"decide_token_file" setting:"path,reload"`
	// Further tokens, each with a name and a scope. See docs/audit.md#a-token-for-each-caller.
	Tokens []Token `yaml:"tokens" setting:"reload"`
	// The base of the URLs in AuthZEN's discovery document. Default: the request's own.
	PublicURL string `yaml:"public_url" setting:"reload"`
}

// A Token opens a part of the API to a caller, whose name the change trail keeps.
type Token struct {
	// Who has the token. The change trail keeps this name.
	Name string `yaml:"name" setting:"required"`
	// The file that contains the token.
	File string `yaml:"file" setting:"required,path"`
	// What the token opens.
	Scope string `yaml:"scope" setting:"required" oneof:"decide read write admin"`
}

// Diagnostics serves health, readiness and metrics.
type Diagnostics struct {
	Listener `yaml:",inline"`
	// Serve `/debug/pprof/`.
	Pprof bool `yaml:"pprof" setting:"restart"`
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
