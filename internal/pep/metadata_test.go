package pep

import (
	"net/http"
	"slices"
	"testing"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep/inbound"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
)

// enforcerWithMetadata has one route, with denials of its own if ofRoute is set.
func enforcerWithMetadata(t *testing.T, metadata settings.ResourceMetadata, ofRoute *settings.Denials) *Enforcer {
	file := &settings.File{ResourceMetadata: &metadata}
	for _, issuer := range []string{"https://one.invalid", "a-name", "https://two.invalid", "https://one.invalid"} {
		file.Subject = append(file.Subject, settings.SubjectSource{JWT: &settings.JWT{Issuer: issuer}})
	}
	var problems problem.List
	state := stateWith(t, "allow := true", "{action}", "*")
	state.Denials = CompileDenials(settings.Denials{}, []settings.Route{{Denials: ofRoute}}, &problems)
	state.Denials.AddMetadata(file, &problems)
	OK(t, problems.Err())
	return enforcerOf(t, state)
}

func TestTheMetadataDocumentNeedsNoCredential(t *testing.T) {
	for resource, path := range map[string]string{"https://a.invalid/": metadataPath, "https://a.invalid/v1/mcp": metadataPath + "/v1/mcp"} {
		e := enforcerWithMetadata(t, settings.ResourceMetadata{Resource: resource}, nil)
		ask := func(frontEnd observe.FrontEnd, method, target string) Verdict {
			return e.Check(t.Context(), frontEnd, &inbound.Request{Method: method, Target: target})
		}
		v := ask(observe.Proxy, http.MethodGet, path)
		Equal(t, [3]any{v.Allowed, v.Status, v.Body}, [3]any{false, http.StatusOK, `{"resource":"` + resource +
			`","authorization_servers":["https://one.invalid","https://two.invalid"],"bearer_methods_supported":["header"]}`})

		Equal(t, ask(observe.Proxy, http.MethodPost, path).Status, http.StatusForbidden)
		Equal(t, ask(observe.Proxy, http.MethodGet, path+"/other").Status, http.StatusForbidden)
		Equal(t, ask(observe.ForwardAuth, http.MethodGet, path).Status, http.StatusForbidden) // a 200 would let it through
	}
}

func TestEach401NamesTheMetadataDocument(t *testing.T) {
	metadata := settings.ResourceMetadata{Resource: "https://a.invalid:8443/mcp", Scopes: []string{"read", "write"}}
	const challenge = `Bearer resource_metadata="https://a.invalid:8443` + metadataPath + `/mcp", scope="read write"`
	for _, ofRoute := range []*settings.Denials{nil, {Headers: map[string]string{"x-a": "1"}}} {
		v := enforcerWithMetadata(t, metadata, ofRoute).Check(t.Context(), observe.Proxy, &inbound.Request{Method: "GET", Target: "/a"})
		Equal(t, v.Status, http.StatusUnauthorized)
		Equal(t, slices.Contains(v.Headers, inbound.Header{Name: "www-authenticate", Value: challenge}), true)
	}
}
