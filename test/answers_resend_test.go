package test

import (
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"sync/atomic"
	"testing"

	"golang.org/x/net/http2"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

// serveFrames is an HTTP/2 backend over TLS that does to each request what it is told.
func serveFrames(t *testing.T, certificate tls.Certificate, onRequest func(frames *http2.Framer, stream uint32) error) string {
	socket := Must(tls.Listen("tcp", "127.0.0.1:0", &tls.Config{Certificates: []tls.Certificate{certificate}, NextProtos: []string{"h2"}}))(t)
	return serveFramesOn(t, socket, onRequest)
}

func serveFramesOn(t *testing.T, socket net.Listener, onRequest func(frames *http2.Framer, stream uint32) error) string {
	t.Cleanup(func() { _ = socket.Close() })
	serve := func(conn net.Conn) {
		defer conn.Close()
		frames := http2.NewFramer(conn, conn)
		_, err := io.ReadFull(conn, make([]byte, len(http2.ClientPreface)))
		if err == nil {
			err = frames.WriteSettings()
		}
		for err == nil {
			var frame http2.Frame
			frame, err = frames.ReadFrame()
			if head, isRequest := frame.(*http2.HeadersFrame); isRequest {
				err = onRequest(frames, head.StreamID)
			}
		}
	}
	go func() {
		for conn, err := socket.Accept(); err == nil; conn, err = socket.Accept() {
			go serve(conn)
		}
	}()
	return socket.Addr().String()
}

// Go would send a request with no body again after each of these.
func TestTheProxyNeverSendsAPaymentTwiceOverHTTP2(t *testing.T) {
	files, client := newCertificate(t)
	t.Setenv("SSL_CERT_FILE", filepath.Join(Dir(t, files), "cert.pem"))
	for name, refuse := range map[string]func(*http2.Framer, uint32) error{
		"protocol error": func(f *http2.Framer, stream uint32) error { return f.WriteRSTStream(stream, http2.ErrCodeProtocol) },
		"refused stream": func(f *http2.Framer, stream uint32) error {
			return f.WriteRSTStream(stream, http2.ErrCodeRefusedStream)
		},
		"go away": func(f *http2.Framer, _ uint32) error { return f.WriteGoAway(0, http2.ErrCodeNo, nil) },
	} {
		var sent atomic.Int32
		backend := serveFrames(t, client.Certificates[0], func(frames *http2.Framer, stream uint32) error {
			if sent.Add(1) == 1 {
				return refuse(frames, stream)
			}
			const status200 = 0x88 // in HPACK's static table
			return frames.WriteHeaders(http2.HeadersFrameParam{StreamID: stream, BlockFragment: []byte{status200}, EndHeaders: true, EndStream: true})
		})
		s := &stage{sidecar: serve(t, answersProject(t, "proxy: {listen: '127.0.0.1:0', upstream: 'https://"+backend+"'}"))}
		s.address = s.Address["proxy"]
		for _, c := range []struct {
			line     string
			attempts int32
			status   int
		}{
			{"POST /invoices/1/pay", 1, 502},
			{"GET /files/0", 1, 502},
			{"POST /docs/1", 1, 502}, // a route that does not follow the answer
			{"GET /docs/1", 2, 200},
		} {
			sent.Store(0)
			s.expect(c.status, "ana", c.line, nil)
			Equal(t, [3]any{name, c.line, sent.Load()}, [3]any{name, c.line, c.attempts})
		}
		Equal(t, len(s.unsettled()), 2)
	}
}

func TestTheProxySendsNoChangeTwiceOnAKeptConnection(t *testing.T) {
	t.Parallel()
	s := newStage(t, frontEnds["proxy"], "")
	s.expect(200, "ana", "GET /docs/1", gives(200, "{}"))
	s.expect(502, "ana", "POST /docs/1", inTurn(hangsUp, gives(200, "{}")), "Idempotency-Key", "1")
	s.expect(200, "ana", "GET /docs/1", gives(200, "{}"))
	s.expect(200, "ana", "GET /docs/1", inTurn(hangsUp, gives(200, "{}")))
}

func TestAnAnswerThatGoCannotReadLeavesTheRequestUnsettled(t *testing.T) {
	t.Parallel()
	s := newStage(t, frontEnds["proxy"], "", anyErrorWithdraws...)
	switches := gives(http.StatusSwitchingProtocols, "", "Connection", "Upgrade", "Upgrade", "unasked")
	Equal(t, s.fateOf(func(line string) { s.expect(502, "dee", line, talksNonsense) }), inDoubt)
	Equal(t, s.fateOf(func(line string) { s.expect(502, "dee", line, switches) }), failed)
}
