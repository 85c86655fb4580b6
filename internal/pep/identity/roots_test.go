package identity

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/settings"
)

// privateIssuer serves discovery and keys under a certificate that is its own authority. It returns that certificate as PEM.
func privateIssuer(t *testing.T) (*httptest.Server, string) {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	OK(t, err)
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	certificate := Must(x509.CreateCertificate(rand.Reader, template, template, public, private))(t)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/keys":
			fmt.Fprint(w, harness.JWKS(first))
		case "/plain":
			http.Redirect(w, r, "http://"+r.Host+"/keys", http.StatusFound)
		default:
			fmt.Fprintf(w, `{"issuer": "https://%s", "jwks_uri": "https://%[1]s/keys"}`, r.Host)
		}
	}))
	server.Config.ErrorLog = slog.NewLogLogger(Quiet.Handler(), slog.LevelError)
	server.TLS = &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: private}}}
	server.StartTLS()
	t.Cleanup(server.Close)
	return server, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}))
}

func TestAnIssuerUnderAPrivateAuthority(t *testing.T) {
	server, ours := privateIssuer(t)
	_, other := privateIssuer(t)
	dir := Dir(t, map[string]string{
		"ours": ours, "other": other,
		// Two files from Windows, joined with no line end, and one of them indented.
		"both": "\ufeff# roots\r\n" + strings.TrimSpace(other) + "\ufeff" + strings.ReplaceAll(ours, "\n", "\r\n  "),
	})
	token := bearer(first.Token("ana", claims{"iss": server.URL}))
	source := func(audience, keys string) string {
		return fmt.Sprintf("- jwt: {type: user, issuer: %q, audience: %s, %s}\n", server.URL, audience, keys)
	}
	trusting := func(name string) string { return "ca_file: " + filepath.Join(dir, name) }
	for section, want := range map[string]string{
		source("files", trusting("ours")):                                        "user:ana",
		source("files", trusting("both")):                                        "user:ana",
		source("files", trusting("ours")+", jwks_url: "+server.URL+"/keys"):      "user:ana",
		source("files", trusting("ours")+", jwks_url: "+server.URL+"/plain"):     "503 another scheme",
		source("files", trusting("other")):                                       "503 unknown authority",
		source("files", ""):                                                      "503 ca_file",
		source("billing", trusting("ours")) + source("files", trusting("other")): "503 unknown authority",
	} {
		expect(t, section, outcome(t, Must(compile(t, section))(t), token), want)
	}
}

func TestKeysLastOnlyAsLongAsTheRootsThatVouchedForThem(t *testing.T) {
	server, ours := privateIssuer(t)
	_, other := privateIssuer(t)
	spec := settings.JWT{JWKSURL: server.URL + "/keys", CAFile: filepath.Join(Dir(t, map[string]string{"ca": ours}), "ca")}
	token := bearer(first.Token("ana", nil))
	s := sources(t, spec, nil)
	Equal(t, outcome(t, s, token), "user:ana")

	server.Close()
	s = sources(t, spec, s)
	Equal(t, outcome(t, s, token), "user:ana")

	OK(t, os.WriteFile(spec.CAFile, []byte(other), 0o600))
	expect(t, "other roots", outcome(t, sources(t, spec, s), token), "503 fetching the keys")
}

func TestMistakesWithACAFile(t *testing.T) {
	_, roots := privateIssuer(t)
	dir := Dir(t, map[string]string{
		"roots": roots, "empty": "", "cut": roots[:100], "half": "\n" + roots[:100] + "\n" + roots, "off": "#" + roots,
	})
	const secure = "type: user, audience: a, issuer: 'https://127.0.0.1'"
	for _, c := range []struct{ keys, file, want string }{
		{secure, "absent", "no such file"},
		{secure, "empty", "no PEM certificate"},
		{secure, "cut", "no PEM certificate"},
		{secure + ", jwks_url: 'http://127.0.0.1/keys'", "roots", "plain HTTP"},
		{"type: user, audience: a, issuer: 'http://127.0.0.1'", "roots", "plain HTTP"},
		{secure, "half", "half:2: this certificate cannot be read"},
		{secure, "off", "no PEM certificate"},
		{"OURS", "roots", "nothing is fetched"},
	} {
		_, err := compile(t, fmt.Sprintf("jwt: {%s, ca_file: %s}", c.keys, filepath.Join(dir, c.file)))
		Fails(t, err, c.want)
	}
}
