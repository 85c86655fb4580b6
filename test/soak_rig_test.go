package test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// A soak is one sidecar with every front end, and all that it depends on.
type soak struct {
	sidecar
	round int

	app      *appDatabase
	store    *Relay
	storeURL string
	backend  *httptest.Server
	fronts   []soakFront

	client       *http.Client
	requests     atomic.Int64
	credentials  atomic.Pointer[soakCredentials]
	hangUpClient atomic.Pointer[context.CancelFunc]
}

type soakFront struct {
	name, url          string
	isAPI, seesAnswers bool
	// longList is the size of a stalled reader's list.
	longList int
}

// soakCredentials are those of one round. Ana's key is in a file, and Ben's at a URL.
type soakCredentials struct {
	ana, ben, eve soakUser
	partnerKeys   string
	tls           *tls.Config
}

type soakUser struct{ name, token string }

func startSoak(t *testing.T) *soak {
	pg := Must(harness.StartLogicalPostgres("fsync = off"))(t)
	t.Cleanup(func() { OK(t, pg.Close()) })
	s := &soak{app: newAppDatabase(t, pg), store: NewRelay(t, pg.Address)}
	s.storeURL = harness.URL(s.store.Address, Must(pg.NewDatabase())(t))
	s.backend = httptest.NewServer(http.HandlerFunc(s.answer))
	t.Cleanup(s.backend.Close)
	s.client = &http.Client{Transport: &http.Transport{DialTLSContext: s.dialTLS}}

	s.t, s.dir = t, Dir(t, map[string]string{
		"admin.token": adminToken,
		"policy.rego": "package rppm\nallow if not data.banned[input.subject.id]",
		"data.json":   bannedUsers(),
	})
	s.rotate()
	s.writeConfig("shares")
	s.sidecar = serve(t, s.dir)

	backend := s.backend.Listener.Addr().String()
	s.fronts = []soakFront{
		// The proxy's list is more than the kernel's buffers take, and ext_proc's is within Envoy's limit.
		{name: "proxy", url: "https://" + s.Address["proxy"], seesAnswers: true, longList: 6 << 20},
		{name: "ext_proc", url: "http://" + extProcWith()(t, s.sidecar, backend), seesAnswers: true, longList: 900 << 10},
		{name: "ext_authz", url: "http://" + startEnvoy(t, s.sidecar, backend)},
		{name: "forward_auth", url: "https://" + s.Address["forward_auth"]},
		{name: "the API", url: "http://" + s.Address["api"], isAPI: true},
	}
	return s
}

// bannedUsers is enough data for a configuration that stays in memory to show in the heap.
func bannedUsers() string {
	entries := make([]string, 5000)
	for i := range entries {
		entries[i] = fmt.Sprintf(`"banned-user-%06d": true`, i)
	}
	return `{"banned": {` + strings.Join(entries, ",\n") + "}}"
}

// rotate makes new keys and a new certificate, and writes the round's files.
func (s *soak) rotate() {
	newIssuer := func() *harness.Issuer {
		key := Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(s.t)
		return &harness.Issuer{Key: jose.JSONWebKey{Key: key, KeyID: fmt.Sprint(s.round), Algorithm: string(jose.ES256)}}
	}
	own, partner := newIssuer(), newIssuer()
	files, clientTLS := newCertificate(s.t)
	s.credentials.Store(&soakCredentials{
		ana:         soakUser{"ana", own.Token("ana", nil)},
		ben:         soakUser{"ben", partner.Token("ben", map[string]any{"iss": "https://partner.example.com"})},
		eve:         soakUser{"eve", own.Token("eve", nil)},
		partnerKeys: harness.JWKS(partner),
		tls:         clientTLS,
	})
	files["keys.json"] = harness.JWKS(own)
	files["relationships.csv"] = fmt.Sprintf("user:ben,views,doc:file-%d\n", s.round)
	OK(s.t, harness.WriteFiles(s.dir, files))
}

// writeConfig takes the name of the table that the source reads.
func (s *soak) writeConfig(table string) {
	text := Must(harness.Rewrite("testdata/soak/sidecar.yaml", "APP_DATABASE", s.app.url, "TABLE", table, "STORE", s.storeURL,
		"BACKEND", s.backend.Listener.Addr().String(), "ROUND", fmt.Sprint(s.round)))(s.t)
	OK(s.t, harness.WriteFiles(s.dir, map[string]string{"sidecar.yaml": text}))
}

// answer is the backend, and the partner's server of keys.
func (s *soak) answer(w http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	switch r.URL.Query().Get("hangs-up") {
	case "backend":
		panic(http.ErrAbortHandler)
	case "client":
		(*s.hangUpClient.Load())()
		time.Sleep(50 * time.Millisecond) // so that the hang-up usually reaches the sidecar before the answer does
	}
	w.Header().Set("Content-Type", "application/json")
	switch {
	case r.URL.Path == "/keys":
		fmt.Fprint(w, s.credentials.Load().partnerKeys)
	case r.Method == http.MethodPost:
		w.WriteHeader(http.StatusCreated)
		fmt.Fprint(w, `{"id": "draft"}`)
	default:
		padding, _ := strconv.Atoi(r.URL.Query().Get("padding"))
		fmt.Fprintf(w, `[{"id": "memo"}, {"id": "plan", "text": "%s"}]`, strings.Repeat("x", padding))
	}
}

// dialTLS trusts only the latest certificate.
func (s *soak) dialTLS(ctx context.Context, network, address string) (net.Conn, error) {
	dialer := tls.Dialer{Config: s.credentials.Load().tls}
	return dialer.DialContext(ctx, network, address)
}

func (s *soak) send(ctx context.Context, method, url, token, body string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+token)
	request.Header.Set("Content-Type", "application/json")
	s.requests.Add(1)
	return s.client.Do(request)
}

// call gives the status 0 if there was no answer.
func (s *soak) call(ctx context.Context, method, url, token, body string) harness.Reply {
	response, err := s.send(ctx, method, url, token, body) //nolint:bodyclose // Read does
	if err != nil {
		return harness.Reply{}
	}
	reply, _ := harness.Read(response)
	return reply
}

// read returns the status that a user gets for a document. It turns the API's denial into 403.
func (s *soak) read(ctx context.Context, front soakFront, user soakUser, doc string) int {
	if !front.isAPI {
		return s.call(ctx, http.MethodGet, front.url+"/docs/"+doc, user.token, "").Status
	}
	const question = `{"subject": {"type": "user", "id": %q}, "action": {"name": "read"}, "resource": {"type": "doc", "id": %q}}`
	reply := s.call(ctx, http.MethodPost, front.url+"/access/v1/evaluation", adminToken, fmt.Sprintf(question, user.name, doc))
	if reply.Status == http.StatusOK && !strings.Contains(reply.Body, `"decision":true`) {
		return http.StatusForbidden
	}
	return reply.Status
}
