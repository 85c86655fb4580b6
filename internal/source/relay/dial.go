package relay

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"strings"
	"time"
)

// maxResponseBytes bounds the headers of the relay's response, and its body if it is a refusal.
const maxResponseBytes = 64 << 10

// A link is the receiver's end of one connection. It is closed when the context of dial ends.
type link struct {
	net.Conn
	frames frameReader
}

// Read gives up on a relay that has fallen silent.
func (l *link) Read(into []byte) (int, error) {
	if err := l.SetReadDeadline(time.Now().Add(maxRelaySilence)); err != nil {
		return 0, err
	}
	return l.Conn.Read(into)
}

// dial follows no redirect and uses no proxy, so the token goes only to the address in the plan.
func dial(ctx context.Context, plan *Plan) (*link, error) {
	plain := &net.Dialer{Timeout: maxRelaySilence}
	connect, port := plain.DialContext, "80"
	if plan.Address.Scheme == "https" {
		// HTTP/2 has no upgrades.
		config := &tls.Config{RootCAs: plan.roots, MinVersion: tls.VersionTLS12, NextProtos: []string{"http/1.1"}}
		connect, port = (&tls.Dialer{NetDialer: plain, Config: config}).DialContext, "443"
	}
	conn, err := connect(ctx, "tcp", net.JoinHostPort(plan.Address.Hostname(), cmp.Or(plan.Address.Port(), port)))
	if err != nil {
		return nil, fmt.Errorf("connecting to the relay: %w", err)
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() }) // which ends any read or write
	l := &link{Conn: conn}
	if err := l.upgrade(plan); err != nil {
		// Whatever stands at that address may have echoed the request.
		return nil, errors.New(strings.ReplaceAll(err.Error(), plan.token, "(the token)"))
	}
	return l, nil
}

func (l *link) upgrade(plan *Plan) error {
	base := *plan.Address
	base.Path = cmp.Or(base.Path, "/")
	request := &http.Request{
		Method: http.MethodGet, URL: base.JoinPath("v1", "sources", plan.Name, "feed"),
		Header: http.Header{"Authorization": {"Bearer " + plan.token}, "Connection": {"Upgrade"}, "Upgrade": {Protocol}},
	}
	if err := request.Write(l); err != nil {
		return fmt.Errorf("writing to the relay: %w", err)
	}
	limited := &io.LimitedReader{R: l, N: maxResponseBytes}
	l.frames.from = bufio.NewReader(limited)
	response, err := http.ReadResponse(l.frames.from, request)
	if err != nil {
		return fmt.Errorf("reading the relay's response, which must come from the port of its api: %w", err)
	}
	defer response.Body.Close()
	if response.StatusCode == http.StatusSwitchingProtocols && response.Header.Get("Upgrade") == Protocol {
		limited.N = math.MaxInt64
		return nil
	}
	if response.StatusCode == http.StatusUnauthorized {
		return errors.New("the relay answered 401: it does not know the token in token_file")
	}
	var problem struct{ Detail string }
	_ = json.NewDecoder(response.Body).Decode(&problem) // only a sidecar gives a detail
	detail := cmp.Or(problem.Detail, "it is not a sidecar that can relay, or a proxy in between does not pass upgrades on")
	return fmt.Errorf("the relay answered %d: %s", response.StatusCode, detail)
}
