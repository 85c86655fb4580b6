package test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// A lookAlike is a token in the shape that a provider documents.
type lookAlike struct {
	claims  string // besides exp
	header  string // if it is no bearer token
	keys    string // the path of the keys, if they are not discovered
	subject string
	joins   []string          // the entities that its claims relate it to
	refused map[string]string // changes to its claims, and what the log says of each
}

var lookAlikes = map[string]lookAlike{
	"Keycloak": {
		claims: `"iss": "STANDIN/keycloak.example.com/realms/acme", "aud": ["files", "account"], "sub": "f3a1", "typ": "Bearer", "azp": "web",
			"realm_access": {"roles": ["staff"]}, "resource_access": {"files": {"roles": ["editor"]}, "account": {"roles": ["view-profile"]}}`,
		subject: "user:f3a1", joins: []string{"role:staff", "client-role:editor"},
		refused: map[string]string{`"typ": "ID", "realm_access": null`: `"typ"`, `"realm_access": null`: `"realm_access.roles"`, `"typ": "Logout"`: "logout"},
	},
	"Microsoft Entra ID": {
		claims: `"iss": "STANDIN/login.microsoftonline.com/TENANT_ID/v2.0", "aud": "API_CLIENT_ID", "sub": "pairwise", "oid": "0a1b", "ver": "2.0",
			"scp": "Files.Read Files.Write", "roles": ["Auditor"], "groups": ["9c8d"]`,
		subject: "user:0a1b", joins: []string{"scope:Files.Write", "role:Auditor", "group:9c8d"},
		refused: map[string]string{
			`"groups": null, "_claim_names": {"groups": "src1"}`: "_claim_names", `"groups": null, "hasgroups": true`: "hasgroups", `"scp": null`: `"scp"`,
		},
	},
	"Auth0": {
		claims: `"iss": "STANDIN/acme.auth0.com/", "aud": ["https://files.example.com", "https://acme.auth0.com/userinfo"], "sub": "auth0|64f",
			"scope": "openid", "permissions": ["read:files"], "https://example.com/roles": ["staff"]`,
		subject: "user:auth0|64f", joins: []string{"permission:read:files", "role:staff"},
		refused: map[string]string{`"permissions": null`: `"permissions"`, `"aud": "CLIENT_ID"`: `"aud"`},
	},
	"Okta": {
		claims: `"iss": "STANDIN/acme.okta.com/oauth2/default", "aud": "api://default", "sub": "ana@example.com", "uid": "00u1", "cid": "0oa2",
			"scp": ["openid", "files"], "groups": ["Everyone", "Design Team"]`,
		subject: "user:00u1", joins: []string{"scope:files", "group:Design Team"},
		refused: map[string]string{`"groups": null`: `"groups"`, `"uid": null`: `"uid"`},
	},
	"Amazon Cognito": {
		claims: `"iss": "STANDIN/cognito-idp.eu-west-1.amazonaws.com/POOL_ID", "client_id": "APP_CLIENT_ID", "sub": "7d2e", "token_use": "access",
			"scope": "openid files/read", "cognito:groups": ["staff"]`,
		subject: "user:7d2e", joins: []string{"group:staff", "scope:files/read"},
		refused: map[string]string{`"client_id": null, "aud": "APP_CLIENT_ID", "token_use": "id"`: `"client_id"`, `"token_use": "id"`: `"token_use"`},
	},
	"AWS Application Load Balancer": {
		claims: `"iss": "STANDIN/cognito-idp.eu-west-1.amazonaws.com/POOL_ID", "client_id": "APP_CLIENT_ID", "sub": "7d2e",
			"token_use": "access", "scope": "openid", "cognito:groups": ["staff"]`,
		header: "X-Amzn-Oidc-Accesstoken", subject: "user:7d2e", joins: []string{"group:staff"},
		refused: map[string]string{`"client_id": "ANOTHER_APP"`: `"client_id"`},
	},
	"Google Identity-Aware Proxy": {
		claims: `"iss": "STANDIN/cloud.google.com/iap", "aud": "/projects/PROJECT_NUMBER/global/backendServices/SERVICE_ID",
			"sub": "accounts.google.com:1042", "email": "ana@example.com"`,
		header: "X-Goog-Iap-Jwt-Assertion", keys: "/www.gstatic.com/iap/verify/public_key-jwk", subject: "user:accounts.google.com:1042",
		refused: map[string]string{`"aud": "/projects/1/global/backendServices/2"`: `"aud"`},
	},
	"Cloudflare Access": {
		claims: `"iss": "STANDIN/acme.cloudflareaccess.com", "aud": ["APPLICATION_AUD_TAG"], "sub": "5b6c", "email": "ana@example.com", "type": "app"`,
		header: "Cf-Access-Jwt-Assertion", keys: "/acme.cloudflareaccess.com/cdn-cgi/access/certs", subject: "user:ana@example.com",
		refused: map[string]string{`"type": "org"`: `"type"`, `"sub": "", "email": null, "common_name": "e1.access"`: `"email"`},
	},
	"Kubernetes service accounts": {
		claims: `"iss": "STANDIN/kubernetes.default.svc.cluster.local", "aud": ["files"], "sub": "system:serviceaccount:shop:web",
			"kubernetes.io": {"namespace": "shop", "serviceaccount": {"name": "web"}}`,
		subject: "workload:system:serviceaccount:shop:web", joins: []string{"namespace:shop"},
		refused: map[string]string{`"aud": ["https://kubernetes.default.svc.cluster.local"]`: `"aud"`},
	},
	"SPIFFE": {
		claims: `"aud": ["files"], "sub": "spiffe://example.org/ns/shop/sa/web"`, subject: "workload:spiffe://example.org/ns/shop/sa/web",
		refused: map[string]string{`"sub": "spiffe://other.org/web"`: "trust domain"},
	},
	"Zitadel": {
		claims: `"iss": "STANDIN/acme.zitadel.cloud", "aud": ["CLIENT_ID", "PROJECT_ID"], "sub": "2019",
			"urn:zitadel:iam:org:project:roles": {"staff": {"2017": "acme.zitadel.cloud"}}`,
		subject: "user:2019", joins: []string{"role:staff"},
		refused: map[string]string{`"urn:zitadel:iam:org:project:roles": null`: "urn:zitadel"},
	},
}

const providersPolicy = `
version: 1
model:
  types: [user, workload, role, client-role, group, scope, permission, namespace]
  labels:
    member: [user -> role, user -> client-role, user -> group, workload -> namespace]
    has: [user -> scope, user -> permission]
policy:
  principals: [{name: anyone, match: always}, {name: joined, match: member | has}]
  rules:
    - {principal: anyone, object: "role:any", actions: [ask], effect: allow}
    - {principal: joined, object: "*", actions: [ask], effect: allow}
ext_authz: {listen: "127.0.0.1:0"}
` + forwardAuth + "routes:\n"

func TestTheManualsConfigurationForEachProvider(t *testing.T) {
	t.Parallel()
	manual := string(Must(os.ReadFile("../docs/providers.md"))(t))
	sections := regexp.MustCompile("(?s)\n## ([^\n]+)\n\n```yaml\n(.*?)```").FindAllStringSubmatch(manual, -1)
	Equal(t, [2]int{len(sections), strings.Count(manual, "```yaml")}, [2]int{len(lookAlikes), len(lookAlikes)})
	for _, section := range sections {
		t.Run(section[1], func(t *testing.T) { tryProvider(t, section[2], lookAlikes[section[1]]) })
	}
}

func tryProvider(t *testing.T, subjects string, token lookAlike) {
	signer := &harness.Issuer{Key: jose.JSONWebKey{Key: Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(t), KeyID: "k", Algorithm: "ES256", Use: "sig"}}
	pages := http.NewServeMux()
	standIn := httptest.NewServer(pages)
	defer standIn.Close()
	claims := func(changes string) map[string]any {
		all := map[string]any{"iss": nil, "aud": nil}
		for _, text := range []string{token.claims, changes} {
			OK(t, json.Unmarshal([]byte("{"+strings.ReplaceAll(text, "STANDIN", standIn.URL)+"}"), &all))
		}
		return all
	}
	page := func(path, text string) {
		pages.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, text) })
	}
	if name, _ := claims("")["iss"].(string); token.keys != "" {
		page(token.keys, harness.JWKS(signer))
	} else if name != "" {
		page("/keys", harness.JWKS(signer))
		page(strings.TrimSuffix(strings.TrimPrefix(name, standIn.URL), "/")+"/.well-known/openid-configuration", fmt.Sprintf(`{"issuer": %q, "jwks_uri": "%s/keys"}`, name, standIn.URL))
	}

	// Each URL that the sidecar could fetch becomes a path on the stand-in.
	for _, key := range []string{"issuer", "jwks_url"} {
		subjects = regexp.MustCompile(key+`: *"?https?:/(/[^\s",}]+)"?`).ReplaceAllString(subjects, key+`: "`+standIn.URL+`$1"`)
	}
	config := providersPolicy
	for _, typ := range []string{"role", "client-role", "group", "scope", "permission", "namespace"} {
		config += fmt.Sprintf(`  - {match: "GET /%s", object: "%[1]s:{header.x-id}", action: ask}`+"\n", typ)
	}
	authority := *issuer // of a bundle's X.509 side, which must not sign tokens
	authority.Key.Use = "x509-svid"
	dir := Dir(t, map[string]string{
		"sidecar.yaml": config + subjects, "cluster-keys.json": harness.JWKS(signer),
		"bundle.json": strings.Replace(harness.JWKS(&authority, signer), `"sig"`, `"jwt-svid"`, 1),
	})
	succeed(t, dir, "validate", "--strict")
	s, asked := serve(t, dir), 0
	ask := func(entity string, by *harness.Issuer, changes string) harness.Reply {
		typ, id, _ := strings.Cut(entity, ":")
		header, value := token.header, by.Token("", claims(changes))
		if asked++; header == "" {
			header, value = "Authorization", "Bearer "+value
		}
		return Must(harness.Call(http.MethodGet, "http://"+s.Address["forward_auth"]+"/"+typ, "", header, value, "X-Id", id))(t)
	}
	Equal(t, ask("role:any", signer, "").Header.Get("X-Rppm-Subject"), token.subject)
	for _, entity := range token.joins {
		Equal(t, fmt.Sprint(entity, ask(entity, signer, "").Status), fmt.Sprint(entity, http.StatusOK))
	}
	Equal(t, [2]int{ask("role:other", signer, "").Status, ask("role:any", &authority, "").Status}, [2]int{403, 401})
	for _, changes := range slices.Sorted(maps.Keys(token.refused)) {
		Equal(t, ask("role:any", signer, changes).Status, http.StatusUnauthorized)
		Contains(t, fmt.Sprint(s.decisions(asked)[asked-1]["error"]), token.refused[changes])
	}
}
