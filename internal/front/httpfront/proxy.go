package httpfront

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/settings"
)

// maxIdleUpstream replaces a default of two, which would make a busy proxy dial for most requests.
const maxIdleUpstream = 256

// ParseUpstream checks proxy.upstream.
func ParseUpstream(text string) (*url.URL, error) {
	u, ok := settings.ParseHTTPURL(text)
	if !ok || strings.Trim(u.Path, "/") != "" || u.RawQuery != "" || u.User != nil {
		return nil, errors.New("the upstream must be http://HOST:PORT or https://HOST:PORT, with no path: the backend gets exactly the target that was judged")
	}
	return u, nil
}

// A passage is what the proxy knows of a request that it lets through.
type passage struct {
	pep.Verdict
	trusted  bool      // it came from a trusted proxy
	follower *follower // nil unless the answer is needed
}

type passageKey struct{}

// NewProxy enforces decisions in front of one upstream.
func NewProxy(enforcer *pep.Enforcer, upstream *url.URL, log *slog.Logger) http.Handler {
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.Proxy, transport.DisableCompression = nil, true
	transport.MaxIdleConns, transport.MaxIdleConnsPerHost = maxIdleUpstream, maxIdleUpstream
	forward := &httputil.ReverseProxy{
		Transport: newOnceOnly(transport), FlushInterval: -1, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		Rewrite: func(p *httputil.ProxyRequest) { rewrite(p, upstream) },
		ModifyResponse: func(response *http.Response) error {
			p := passageOf(response.Request)
			for _, h := range p.ResponseHeaders {
				response.Header.Add(h.Name, h.Value)
			}
			if p.follower != nil {
				return p.follower.edit(response)
			}
			return nil
		},
		ErrorHandler: func(w http.ResponseWriter, r *http.Request, err error) {
			if instead, replaced := errors.AsType[replacement](err); replaced {
				writeDenial(w, r, *instead.Verdict)
				return
			}
			if f := passageOf(r).follower; f != nil {
				f.failed(r.Context(), err)
			}
			if r.Context().Err() == nil {
				log.Warn("the upstream failed", "error", err)
			}
			w.WriteHeader(http.StatusBadGateway)
		},
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		dropHopHeaders(r.Header)
		trusted := vetForwarding(r, enforcer.State().Trusted[observe.Proxy])
		request, body := newRequest(w, r, enforcer)
		request.Peer, request.Reach = peerName(r.TLS), inbound.Follow
		v := enforcer.Check(r.Context(), observe.Proxy, request)
		if !v.Allowed {
			writeDenial(w, r, v)
			return
		}
		_ = http.NewResponseController(w).EnableFullDuplex() // HTTP/2 always is
		ctx, p := r.Context(), &passage{Verdict: v, trusted: trusted}
		if v.Followup != nil {
			var done func()
			p.follower, body.read = &follower{Followup: v.Followup}, true // a filter's Rego must not read what is being sent
			ctx, done = p.follower.watch(ctx)
			defer done()
			w = finalOnly{w}
		}
		forward.ServeHTTP(w, r.WithContext(context.WithValue(ctx, passageKey{}, p)))
	})
}

func passageOf(r *http.Request) *passage { return r.Context().Value(passageKey{}).(*passage) }

func rewrite(p *httputil.ProxyRequest, upstream *url.URL) {
	// Opaque goes out byte for byte, where Path would be encoded afresh.
	path, query, hasQuery := strings.Cut(p.In.RequestURI, "?")
	p.Out.URL = &url.URL{Scheme: upstream.Scheme, Host: upstream.Host, Opaque: path, RawQuery: query, ForceQuery: hasQuery}
	if strings.HasPrefix(path, "//") { // only monitor mode lets this through; as Opaque it would name a host
		p.Out.URL.Opaque, p.Out.URL.Path, p.Out.URL.RawPath = "", p.In.URL.Path, path
	}
	v := passageOf(p.In)
	setForwarding(p, v.trusted)
	for name := range p.Out.Header {
		// CGI and its heirs read x_rppm_subject as x-rppm-subject.
		if strings.HasPrefix(strings.ReplaceAll(strings.ToLower(name), "_", "-"), "x-rppm-") {
			delete(p.Out.Header, name)
		}
	}
	replaceHeaders(p.Out.Header, v.Headers)
	for _, name := range v.Remove {
		p.Out.Header.Del(name)
	}
}

// dropHopHeaders removes, before the decision, the headers that the backend will not see.
// It keeps only an upgrade to WebSocket: one to h2c would open a tunnel for unchecked requests.
func dropHopHeaders(header http.Header) {
	if !strings.EqualFold(header.Get("Upgrade"), "websocket") {
		header.Del("Upgrade")
	}
	for name := range strings.SplitSeq(strings.Join(header.Values("Connection"), ","), ",") {
		if name = strings.TrimSpace(name); !strings.EqualFold(name, "upgrade") && !strings.EqualFold(name, "te") {
			header.Del(name)
		}
	}
}
