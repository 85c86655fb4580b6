package test

import (
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestAnIssuersRootsAreReadBesideTheConfigurationAndReloaded(t *testing.T) {
	t.Parallel()
	keys := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, harness.JWKS(issuer)) }))
	defer keys.Close()
	others, _ := newCertificate(t)
	files := configWith(t, "jwks_file: keys.json", "ca_file: roots.pem\n      jwks_url: "+keys.URL)
	files["roots.pem"] = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: keys.Certificate().Raw}))
	dir := project(t, forwardAuth, files)
	succeed(t, t.TempDir(), "validate", "--config", dir+"/sidecar.yaml")

	s := serve(t, dir)
	status := func() int {
		address := "http://" + s.Address["forward_auth"] + "/docs/ok"
		return Must(harness.Call(http.MethodGet, address, "", "Authorization", "Bearer "+issuer.Token("ana", nil)))(t).Status
	}
	Equal(t, status(), http.StatusOK)
	s.reloadAfter("success", func() { OK(t, harness.WriteFiles(dir, map[string]string{"roots.pem": others["cert.pem"]})) })
	Equal(t, status(), http.StatusServiceUnavailable)

	// An empty name must not fall back on the system's roots.
	files["sidecar.yaml"] = strings.Replace(files["sidecar.yaml"], "roots.pem", `""`, 1)
	exit, output := run(t, project(t, "", files), "validate")
	Equal(t, exit != 0, true)
	Contains(t, output, "ca_file is empty")
}
