package httpfront

import (
	"net/http"
	"net/http/httputil"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/pep/inbound"
)

// forwardingHeaders tell a backend where a request came from, and by what address it was asked for.
var forwardingHeaders = []string{
	"forwarded", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto",
	"x-forwarded-port", "x-forwarded-prefix", "x-forwarded-scheme", "x-forwarded-ssl", "x-real-ip",
}

// vetForwarding reports whether the request came from a trusted proxy. Once any are
// listed, the forwarding headers of everyone else go before the decision can read them.
func vetForwarding(r *http.Request, proxies inbound.Networks) (trusted bool) {
	if len(proxies) == 0 {
		return false
	}
	trusted = proxies.Contain(inbound.ParseAddress(r.RemoteAddr))
	if !trusted {
		for _, name := range forwardingHeaders {
			r.Header.Del(name)
		}
	}
	return trusted
}

// setForwarding adds this hop to what a trusted proxy said, and otherwise starts afresh.
func setForwarding(p *httputil.ProxyRequest, trusted bool) {
	for name := range p.Out.Header {
		// Even a trusted proxy passes on a client's twin, which it does not know for one.
		if strings.HasPrefix(name, "X") && slices.ContainsFunc(forwardingHeaders, func(ours string) bool {
			return len(name) == len(ours) && inbound.Twins(strings.ToLower(name), ours)
		}) {
			delete(p.Out.Header, name)
		}
	}
	if !trusted {
		p.SetXForwarded()
		return
	}
	p.Out.Header["X-Forwarded-For"] = p.In.Header["X-Forwarded-For"]
	p.SetXForwarded()
	for _, name := range [...]string{"Forwarded", "X-Forwarded-Host", "X-Forwarded-Proto"} {
		if values := p.In.Header[name]; len(values) > 0 {
			p.Out.Header[name] = values
		}
	}
}
