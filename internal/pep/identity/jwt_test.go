package identity

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
)

var first, second = harness.NewIssuer("first"), harness.NewIssuer("second")

func bearer(token string) *inbound.Request {
	r := sent("authorization", "Bearer "+token)
	r.Peer = "fallback"
	return r
}

// sent takes headers as name, value, name, value.
func sent(headers ...string) *inbound.Request {
	r := &inbound.Request{}
	for h := range slices.Chunk(headers, 2) {
		r.Headers = append(r.Headers, inbound.Header{Name: h[0], Value: h[1]})
	}
	return r
}

func sources(t *testing.T, spec settings.JWT, previous *Sources) *Sources {
	spec.Type, spec.Issuer, spec.Audience = "user", harness.IssuerName, []string{harness.Audience}
	spec.Relationships = []settings.ClaimRelationship{{Claim: settings.ClaimPath{"realm.roles"}, Label: "member", Type: "user"}}
	var problems problem.List
	model := Must(schema.Compile([]string{"user"}, map[string][]string{"member": {"user -> user"}}))(t)
	s := Compile([]settings.SubjectSource{{JWT: &spec}, {Peer: &settings.Peer{Type: "user"}}}, model, previous, &problems, &problems)
	OK(t, problems.Err())
	return s
}

func TestOnlyASoundTokenPasses(t *testing.T) {
	elliptical := &harness.Issuer{Key: jose.JSONWebKey{Key: Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(t), Algorithm: "ES256"}}
	weak := &harness.Issuer{Key: jose.JSONWebKey{Key: Must(rsa.GenerateKey(rand.Reader, 1024))(t), KeyID: "weak", Algorithm: "RS256"}}
	encrypting, otherAlgorithm, confused := *second, *first, *first
	encrypting.Key.Use, otherAlgorithm.Key.Algorithm = "enc", "PS256"
	confused.Key.Key, confused.Key.Algorithm = Must(x509.MarshalPKIXPublicKey(first.Key.Public().Key))(t), "HS256"
	s := sources(t, settings.JWT{JWKSFile: filepath.Join(Dir(t, map[string]string{"k": harness.JWKS(first, elliptical, weak, &encrypting)}), "k")}, nil)

	with := func(key string, value any) string { return first.Token("ana", map[string]any{key: value}) }
	for _, token := range []string{with("aud", []string{"x", "files"}), with("nbf", time.Now().Unix()+30), elliptical.Token("ana", nil)} {
		Equal(t, Must(s.Identify(t.Context(), bearer(token)))(t).Subject, "user:ana")
	}
	Equal(t, Must(s.Identify(t.Context(), bearer(with("sub", 9007199254740993))))(t).Subject, "user:9007199254740993")
	Equal(t, fmt.Sprint(Must(s.Identify(t.Context(), bearer(with("realm", map[string]any{"roles": "a"}))))(t).Relationships), "[user:ana member user:a]")

	good, boss := strings.Split(first.Token("ana", nil), "."), strings.Split(first.Token("boss", nil), ".")
	for name, token := range map[string]string{
		"empty": "", "too long": with("pad", strings.Repeat("x", maxTokenBytes)),
		"another payload": good[0] + "." + boss[1] + "." + good[2], "unsigned": base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + good[1] + ".",
		"the public key as a secret": confused.Token("ana", nil), "another algorithm than the key's": otherAlgorithm.Token("ana", nil),
		"a weak key": weak.Token("ana", nil), "a key for encryption": second.Token("ana", nil),
		"another issuer": with("iss", "https://other.example.com"), "another audience": with("aud", "other"), "no audience": with("aud", nil),
		"no expiry": with("exp", nil), "expired": with("exp", time.Now().Unix()-1), "early": with("nbf", time.Now().Unix()+3600),
		"no subject": with("sub", nil), "a control character": with("sub", "a\nb"), "a role that is no id": with("realm", map[string]any{"roles": []any{"a", nil}}),
	} {
		if _, err := s.Identify(t.Context(), bearer(token)); !errors.Is(err, ErrBadCredential) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

// keyServer answers in place of the network, so that the test's clock can run ahead.
type keyServer struct {
	keys    string // empty while it is down
	fetches int
}

func (k *keyServer) RoundTrip(*http.Request) (*http.Response, error) {
	if k.fetches++; k.keys == "" {
		return nil, errors.New("down")
	}
	return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(bytes.NewBufferString(k.keys))}, nil
}

func TestKeyRotation(t *testing.T) {
	server := &keyServer{}
	keyClient.Transport = server
	defer func() { keyClient.Transport = nil }()
	synctest.Test(t, func(t *testing.T) {
		spec := settings.JWT{JWKSURL: "https://127.0.0.1/keys?secret=hunter2"}
		s, old, fresh := sources(t, spec, nil), first.Token("ana", nil), second.Token("ana", map[string]any{"exp": time.Now().Add(time.Hour).Unix()})
		try := func(token string) [2]any {
			_, err := s.Identify(t.Context(), bearer(token))
			return [2]any{err == nil, server.fetches}
		}
		// With no keys at all, the token may be good: that is a failure of ours, and no 401.
		_, err := s.Identify(t.Context(), bearer(old))
		Equal(t, err != nil && !errors.Is(err, ErrBadCredential) && !strings.Contains(err.Error(), "hunter2"), true)
		server.keys = harness.JWKS(first)
		time.Sleep(retryAfter)
		Equal(t, try(old), [2]any{true, 2})

		server.keys = ""
		for range 5 {
			Equal(t, try(fresh), [2]any{false, 3})
		}
		Equal(t, try(old), [2]any{true, 3})
		server.keys = harness.JWKS(first, second)
		time.Sleep(refetchAfter)
		Equal(t, try(fresh), [2]any{true, 4})

		s = sources(t, spec, s) // a reload keeps the keys
		Equal(t, [2][2]any{try(old), try(fresh)}, [2][2]any{{true, 4}, {true, 4}})

		// A token that was verified before stops when its key goes, and when it expires.
		server.keys = harness.JWKS(second)
		time.Sleep(keyLifetime)
		OK(t, s.RefreshKeys(t.Context(), 0))
		Equal(t, [2]any{try(old)[0], try(fresh)[0]}, [2]any{false, true})
		time.Sleep(time.Hour)
		Equal(t, try(fresh)[0], any(false))
	})
}

func TestKeysComeFromARealServer(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, harness.JWKS(first)) }))
	defer server.Close()
	Equal(t, Must(sources(t, settings.JWT{JWKSURL: server.URL}, nil).Identify(t.Context(), bearer(first.Token("ana", nil))))(t).Subject, "user:ana")
}
