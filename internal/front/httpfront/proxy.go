package httpfront

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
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

// schemeH2C stands for HTTP/2 without TLS.
const schemeH2C = "h2c"

// ParseUpstream checks proxy.upstream.
func ParseUpstream(text string) (*url.URL, error) {
	u, ok := settings.ParseHTTPURL(text)
	ok = ok || u != nil && u.Scheme == schemeH2C && u.Host != ""
	if !ok || strings.Trim(u.Path, "/") != "" || u.RawQuery != "" || u.User != nil {
		return nil, errors.New("the upstream must be http://HOST:PORT or https://HOST:PORT, or h2c://HOST:PORT for HTTP/2 without TLS, " +
			"with no path: the backend gets exactly the target that was judged")
	}
	return u, nil
}

// A passage is what the proxy knows of a request that it lets through.
type passage struct {
	pep.Verdict
	envelope *envelope
	trusted  bool        // it came from a trusted proxy
	watcher  *watcher    // nil unless the answer is needed
	once     *singleSend // nil if the request only reads, and so may be sent again
	// isTrailersOnly says that the answer is a gRPC status with nothing after it.
	isTrailersOnly bool
}

type passageKey struct{}

type proxy struct {
	enforcer *pep.Enforcer
	forward  *httputil.ReverseProxy
	log      *slog.Logger
}

// NewProxy enforces decisions in front of one upstream.
func NewProxy(enforcer *pep.Enforcer, upstream *url.URL, log *slog.Logger) http.Handler {
	p := &proxy{enforcer: enforcer, log: log}
	target, isH2C := *upstream, upstream.Scheme == schemeH2C
	if isH2C {
		target.Scheme = "http"
	}
	p.forward = &httputil.ReverseProxy{
		Transport:      newTransport(isH2C),
		FlushInterval:  -1,
		ErrorLog:       slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		Rewrite:        func(r *httputil.ProxyRequest) { rewrite(r, &target) },
		ModifyResponse: onAnswer,
		ErrorHandler:   p.onError,
	}
	return p
}

func (p *proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	dropHopHeaders(r.Header)
	trusted := vetForwarding(r, p.enforcer.State().Trusted[observe.Proxy])
	request, envelope := newRequest(w, r, p.enforcer)
	defer envelope.releaseBody()
	request.Peer = peerName(r.TLS)
	request.Reach = inbound.Follow
	v := p.enforcer.Check(r.Context(), observe.Proxy, request)
	if !v.Allowed {
		writeDenial(w, r, v)
		return
	}
	envelope.read = true // the body is about to be sent, so a filter's Rego must not read it now
	p.pass(w, r, &passage{Verdict: v, envelope: envelope, trusted: trusted})
}

// pass sends a request to the backend, and its answer to the client.
func (p *proxy) pass(w http.ResponseWriter, r *http.Request, passage *passage) {
	_ = http.NewResponseController(w).EnableFullDuplex() // HTTP/2 always is
	ctx := r.Context()
	var cancel context.CancelFunc
	writes := passage.Followup != nil && passage.Followup.Writes()
	if passage.Followup != nil {
		w = finalOnly{w}
		passage.watcher = &watcher{Followup: passage.Followup, client: w}
		passage.watcher.answer.Claim = p.enforcer.Bodies.NewClaim()
		defer passage.watcher.close(ctx)
	}
	if writes {
		ctx, cancel = passage.watcher.outliveClient(ctx)
		defer cancel()
	}
	if writes || !inbound.Bodiless(r.Method) {
		passage.once = &singleSend{}
		ctx, cancel = passage.once.guard(ctx)
		defer cancel()
	}
	p.forward.ServeHTTP(flusher{w, passage}, r.WithContext(context.WithValue(ctx, passageKey{}, passage)))
}

// A flusher never flushes an answer that has only trailers. A gRPC client takes those for a status only in the frame that ends the stream.
type flusher struct {
	http.ResponseWriter
	passage *passage
}

func (w flusher) FlushError() error {
	if w.passage.isTrailersOnly {
		return nil
	}
	return http.NewResponseController(w.ResponseWriter).Flush()
}

func (w flusher) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func onAnswer(response *http.Response) error {
	passage := passageOf(response.Request)
	defer passage.envelope.releaseBody() // the client may take long over the answer
	passage.isTrailersOnly = response.ContentLength == 0 && response.Header.Get("Grpc-Status") != ""
	for _, h := range passage.ResponseHeaders {
		response.Header.Add(h.Name, h.Value)
	}
	if passage.watcher == nil {
		return nil
	}
	return passage.watcher.follow(response)
}

func (p *proxy) onError(w http.ResponseWriter, r *http.Request, err error) {
	if instead, replaced := errors.AsType[replacement](err); replaced {
		writeDenial(w, r, *instead.Verdict)
		return
	}
	passage := passageOf(r)
	switch {
	case passage.watcher == nil:
	case passage.once != nil && !passage.once.connected.Load():
		passage.watcher.NeverSent(r.Context())
	default:
		passage.watcher.Lost(r.Context(), err)
	}
	if !errors.Is(context.Cause(r.Context()), context.Canceled) { // a client that hangs up is no fault of the backend
		p.log.Warn("the upstream failed", "error", err)
	}
	writeDenial(w, r, passage.Failure(http.StatusBadGateway))
}

func passageOf(r *http.Request) *passage { return r.Context().Value(passageKey{}).(*passage) }

func rewrite(p *httputil.ProxyRequest, upstream *url.URL) {
	// Opaque goes out byte for byte, where Path would be encoded afresh.
	v := passageOf(p.In)
	target := cmp.Or(v.Rewrite.Target, p.In.RequestURI)
	target = strings.ReplaceAll(target, " ", "%20") // HTTP/2 can carry a space, which would end the target in HTTP/1
	path, query, hasQuery := strings.Cut(target, "?")
	p.Out.URL = &url.URL{Scheme: upstream.Scheme, Host: upstream.Host, Opaque: path, RawQuery: query, ForceQuery: hasQuery}
	if strings.HasPrefix(path, "//") { // only monitor mode lets this through; as Opaque it would name a host
		p.Out.URL.Opaque, p.Out.URL.Path, p.Out.URL.RawPath = "", p.In.URL.Path, path
	}
	if body := v.Rewrite.Body; body != nil {
		p.Out.Body = io.NopCloser(bytes.NewReader(body))
		p.Out.ContentLength = int64(len(body))
		p.Out.TransferEncoding, p.Out.Trailer = nil, nil
	}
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
		name = strings.TrimSpace(name)
		if !strings.EqualFold(name, "upgrade") && !strings.EqualFold(name, "te") {
			header.Del(name)
		}
	}
}
