package test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"golang.org/x/net/websocket"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func proxyTo(t *testing.T, backend string) string {
	return serve(t, project(t, "proxy: {listen: '127.0.0.1:0', upstream: 'http://"+backend+"'}", nil)).Address["proxy"]
}

func TestTheProxyPassesStreamsAndWebSockets(t *testing.T) {
	t.Parallel()
	mux := http.NewServeMux()
	mux.Handle("/docs/", websocket.Handler(func(conn *websocket.Conn) { _, _ = io.Copy(conn, conn) }))
	mux.HandleFunc("/invoices/", func(w http.ResponseWriter, r *http.Request) {
		control := http.NewResponseController(w)
		_ = control.EnableFullDuplex()
		for lines := bufio.NewScanner(r.Body); lines.Scan(); _ = control.Flush() {
			fmt.Fprintln(w, lines.Text())
		}
	})
	backend := httptest.NewServer(mux)
	defer backend.Close()
	proxy := proxyTo(t, backend.Listener.Addr().String())
	converse := func(w io.Writer, r io.Reader) {
		for i, answers := 0, bufio.NewReader(r); i < 3; i++ {
			fmt.Fprintln(w, "line", i)
			Equal(t, Must(answers.ReadString('\n'))(t), fmt.Sprintln("line", i))
		}
	}

	open := func(path string) (*websocket.Conn, error) {
		config := Must(websocket.NewConfig("ws://"+proxy+path, "http://localhost"))(t)
		config.Header.Set("X-User", "ana")
		return config.DialContext(t.Context())
	}
	_, err := open("/docs/secret")
	Fails(t, err, "bad status")
	socket := Must(open("/docs/ok"))(t)
	defer socket.Close()
	converse(socket, socket)

	body, send := io.Pipe()
	defer send.Close()
	request := Must(http.NewRequest(http.MethodPost, "http://"+proxy+"/invoices/1/view", io.MultiReader(strings.NewReader("\n"), body)))(t)
	request.Header.Set("X-User", "ana")
	response, err := harness.Client.Do(request)
	OK(t, err)
	defer response.Body.Close()
	Must(response.Body.Read(make([]byte, 1)))(t)
	converse(send, response.Body)
}

func TestTheProxyJudgesWhatTheBackendWillSee(t *testing.T) {
	t.Parallel()
	proxy := proxyTo(t, startBackend(t))
	send := func(line string, headers ...string) harness.Reply {
		return sendRaw(t, proxy, requestCase{line: line, headers: append(headers, ana)})
	}
	Equal(t, decode[echo](t, send("GET /blobs/a%2fb?")).Target, "/blobs/a%2fb?")
	Equal(t, send("GET /by-header", "x-doc: ok", "connection: x-doc").Status, http.StatusBadRequest)
	Equal(t, send("GET http://localhost/docs/ok").Status, http.StatusBadRequest)
	seen := decode[echo](t, send("GET /docs/ok", "connection: upgrade, x-rppm-subject", "upgrade: h2c", "x_rppm_subject: user:boss"))
	Equal(t, [3]string{seen.Header.Get("Upgrade"), seen.Header.Get("X-Rppm-Subject"), seen.Header.Get("X_rppm_subject")}, [3]string{"", "user:ana", ""})

	// A denial does not wait for a body that never ends.
	conn := Must(net.Dial("tcp", proxy))(t)
	defer conn.Close()
	fmt.Fprint(conn, "POST /by-body HTTP/1.1\r\nhost: localhost\r\ncontent-length: 100\r\n\r\n{")
	Contains(t, Must(bufio.NewReader(conn).ReadString('\n'))(t), "401")
}
