package identity

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/go-jose/go-jose/v4"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestAClaimThatWasLeftOutOfTheTokenIsNotRead(t *testing.T) {
	s := Must(compile(t, "jwt: {OURS, require: {acr: high}}"))(t)
	for _, name := range []string{"sub", "aud", "acr"} {
		token := first.Token("ana", claims{"acr": "high", "_claim_names": claims{name: "elsewhere"}})
		expect(t, name, outcome(t, s, bearer(token)), `401 left claim "`+name+`" out`)
	}
}

func TestSignedClaimsMustBeAnObject(t *testing.T) {
	signer := Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: first.Key}, nil))(t)
	token := Must(Must(signer.Sign([]byte(`["ana"]`)))(t).CompactSerialize())(t)
	expect(t, "a list", outcome(t, Must(compile(t, "jwt: {OURS}"))(t), bearer(token)), "401 not a JSON object")
}

func TestWithoutSourcesNobodyIsAnonymous(t *testing.T) {
	Equal(t, (*Sources)(nil).AnonymousSubject(), "")
}

func TestMistakesInWhereTheKeysAre(t *testing.T) {
	dir := Dir(t, map[string]string{"other": "{}", "empty": `{"keys": []}`})
	for keys, want := range map[string]string{
		"jwks_file: " + dir + "/other": "not a JSON Web Key Set",
		"jwks_file: " + dir + "/empty": errNoUsableKey.Error(),
		"jwks_url: keys.json":          "not an https or http URL",
	} {
		_, err := compile(t, "jwt: {type: user, issuer: i, audience: a, "+keys+"}")
		Fails(t, err, want)
	}
}

func TestADownloadFollowsAFewRedirects(t *testing.T) {
	mux := http.NewServeMux()
	mux.Handle("/moved", http.RedirectHandler("/keys", http.StatusFound))
	mux.Handle("/loop", http.RedirectHandler("/loop", http.StatusFound))
	mux.HandleFunc("/keys", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("keys")) })
	server := httptest.NewServer(mux)
	defer server.Close()

	Equal(t, string(Must(download(t.Context(), keyClient, server.URL+"/moved"))(t)), "keys")
	for path, want := range map[string]string{"/loop": "too many redirects", "/%zz": "not a URL"} {
		_, err := download(t.Context(), keyClient, server.URL+path)
		Fails(t, err, want)
	}
}
