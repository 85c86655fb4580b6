package test

import (
	"io"
	"net"
	"net/http"
	"net/url"
	"sync/atomic"
	"testing"

	"golang.org/x/net/http2"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// HTTP/2 can carry a space in a target. On the way to a backend of HTTP/1, that would end the target early.
func TestASpaceFromHTTP2NeverEndsATarget(t *testing.T) {
	t.Parallel()
	client := &http.Transport{Protocols: onlyH2C()}
	defer client.CloseIdleConnections()
	for _, mode := range []string{"enforce", "monitor"} {
		s := serve(t, project(t, "mode: "+mode+"\nproxy: {listen: '127.0.0.1:0', upstream: 'http://"+startBackend(t)+"'}", nil))
		send := func(target string) harness.Reply {
			request := &http.Request{URL: &url.URL{Scheme: "http", Host: s.Address["proxy"], Opaque: target}, Header: http.Header{"X-User": {"ana"}}}
			return Must(harness.Read(Must(client.RoundTrip(request))(t)))(t) //nolint:bodyclose // Read does
		}
		Equal(t, decode[echo](t, send("/docs/ok?note=a b")).Target, "/docs/ok?note=a%20b")
		inPath := send("/docs/ok b")
		if mode == "monitor" {
			Equal(t, decode[echo](t, inPath).Target, "/docs/ok%20b")
		} else {
			Contains(t, inPath.Body, `"status":400`)
		}
	}
}

// Go would send a request with no body again, as it would over TLS.
func TestTheProxyNeverSendsAPaymentTwiceOverH2C(t *testing.T) {
	t.Parallel()
	var sent atomic.Int32
	backend := serveFramesOn(t, Must(net.Listen("tcp", "127.0.0.1:0"))(t), func(frames *http2.Framer, stream uint32) error {
		if sent.Add(1) > 1 {
			return io.EOF // hangs up
		}
		return frames.WriteRSTStream(stream, http2.ErrCodeRefusedStream)
	})
	s := &stage{sidecar: serve(t, answersProject(t, "proxy: {listen: '127.0.0.1:0', upstream: 'h2c://"+backend+"'}"))}
	s.address = s.Address["proxy"]
	s.expect(http.StatusBadGateway, "ana", "POST /invoices/1/pay", nil)
	Equal(t, sent.Load(), 1)
}
