package identity

import (
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const (
	tenant       = "https://127.0.0.1/tenant/"
	documentPath = "/tenant/.well-known/openid-configuration"
	document     = `{"issuer": "` + tenant + `", "jwks_uri": "https://127.0.0.1/keys"}`
	discovering  = `{jwt: {type: user, audience: files, issuer: "` + tenant + `"}}`
)

// A site answers in place of the network, by path, so that the test's clock can run ahead.
type site struct {
	mu       sync.Mutex
	pages    map[string]string
	delay    time.Duration
	requests int
}

func serveSite(t *testing.T, document string) *site {
	s := &site{pages: map[string]string{documentPath: document, "/keys": harness.JWKS(first), "/moved": harness.JWKS(second)}}
	keyClient.Transport = s
	t.Cleanup(func() { keyClient.Transport = nil })
	return s
}

func (s *site) RoundTrip(r *http.Request) (*http.Response, error) {
	select {
	case <-time.After(s.delay):
	case <-r.Context().Done():
		return nil, r.Context().Err()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.requests++
	page, found := s.pages[r.URL.Path]
	if !found {
		return &http.Response{StatusCode: http.StatusNotFound, Body: http.NoBody}, nil
	}
	return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader(page))}, nil
}

func TestDiscoveryTrustsOnlyTheIssuersOwnDocument(t *testing.T) {
	for text, want := range map[string]string{
		document: "user:ana",
		strings.Replace(document, "tenant/", "tenant", 1):         "503 is for the issuer",
		strings.Replace(document, `"issuer"`, `"Issuer"`, 1):      "503 is for the issuer",
		strings.Replace(document, `"jwks_uri"`, `"keys"`, 1):      "503 jwks_uri is missing",
		strings.Replace(document, `i": "https:`, `i": "http:`, 1): "503 plain HTTP",
		strings.Replace(document, `i": "https:`, `i": "file:`, 1): "503 not an https or http URL",
		strings.Replace(document, "/keys", "/none", 1):            "503 answered 404",
		"<html>": "503 not a JSON object",
		document + strings.Repeat(" ", maxKeySetBytes): "503 longer than",
	} {
		serveSite(t, text)
		expect(t, want, outcome(t, Must(compile(t, discovering))(t), bearer(first.Token("ana", claims{"iss": tenant}))), want)
	}
}

func TestDiscoveryIsRationedAndFollowsKeysThatMove(t *testing.T) {
	site := serveSite(t, document)
	synctest.Test(t, func(t *testing.T) {
		s := Must(compile(t, discovering))(t)
		old, fresh := bearer(first.Token("ana", claims{"iss": tenant})), bearer(second.Token("ana", claims{"iss": tenant}))
		expect(t, "a stranger", outcome(t, s, bearer(first.Token("ana", claims{"iss": "https://127.0.0.1/stranger"}))), "401 another issuer")
		Equal(t, site.requests, 0)
		Equal(t, outcome(t, s, old), "user:ana")
		for range 20 {
			expect(t, "an unknown key", outcome(t, s, fresh), "401 no key")
		}
		Equal(t, site.requests, 4)

		delete(site.pages, documentPath)
		time.Sleep(keyLifetime)
		Fails(t, s.RefreshKeys(t.Context(), 0), tenant, "OpenID discovery")
		Equal(t, outcome(t, s, old), "user:ana")

		site.pages[documentPath] = strings.Replace(document, "/keys", "/moved", 1)
		OK(t, s.RefreshKeys(t.Context(), 0))
		Equal(t, outcome(t, s, fresh), "user:ana")
		expect(t, "a withdrawn key", outcome(t, s, old), "401 no key")
	})
}

func TestDiscoveryAndTheKeysShareOneTimeLimit(t *testing.T) {
	serveSite(t, document).delay = fetchTimeout * 3 / 5
	synctest.Test(t, func(t *testing.T) {
		s, start := Must(compile(t, "["+discovering+`, {jwt: {type: user, audience: a, issuer: b, jwks_url: "https://127.0.0.1/keys"}}]`))(t), time.Now()
		Fails(t, s.RefreshKeys(t.Context(), 0), "deadline")
		Equal(t, time.Since(start), fetchTimeout)
	})
}

func TestEverySourceOfOneKeySetSeesAKeyWithdrawn(t *testing.T) {
	site := serveSite(t, document)
	synctest.Test(t, func(t *testing.T) {
		s := Must(compile(t, "["+discovering+", "+strings.Replace(discovering, "files", "billing", 1)+"]"))(t)
		token := bearer(first.Token("ana", claims{"iss": tenant}))
		Equal(t, outcome(t, s, token), "user:ana")
		site.pages["/keys"] = harness.JWKS(second)
		time.Sleep(keyLifetime)
		OK(t, s.RefreshKeys(t.Context(), 0))
		expect(t, "a withdrawn key", outcome(t, s, token), "401 no key")
	})
}
