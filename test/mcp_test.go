package test

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const oldMCP, newMCP = "2025-11-25", "2026-07-28"

// The server and the clients are the official ones, and the configuration is the shipped example.
func TestTheExampleProtectsAnMCPServer(t *testing.T) {
	t.Parallel()
	rig := startMCPRig(t)
	var clients []mcpClient
	for _, form := range []string{"json", "stream"} {
		clients = append(clients, mcpClient{"python", oldMCP, form}, mcpClient{"python", newMCP, form},
			mcpClient{"sdk", oldMCP, form}, mcpClient{"client", oldMCP, form}, mcpClient{"client", newMCP, form})
	}
	for _, frontEnd := range []string{"proxy", "ext_proc", "ext_authz"} {
		t.Run(frontEnd, func(t *testing.T) {
			t.Parallel()
			site := rig.serveExample(t, frontEnd)
			for _, client := range clients {
				t.Run(client.library+"-"+client.revision+"-"+client.form, func(t *testing.T) {
					onlyItsOwn(t, site, client)
					behindAWall(t, site, client)
					afterASecret(t, site, client)
					if site.seesAnswers() {
						withTheAnswer(t, site, client)
					}
				})
			}
			t.Run("by hand", func(t *testing.T) { otherDoors(t, site) })
			Equal(t, site.metric("rppm_unsettled_requests"), 0)
		})
	}
	for _, frontEnd := range []string{"proxy", "ext_proc"} {
		t.Run(frontEnd+" with a call that may be made once", func(t *testing.T) {
			t.Parallel()
			callsAndTheirIDs(t, rig, frontEnd)
		})
	}
	t.Run("for each user", func(t *testing.T) {
		t.Parallel()
		site := rig.serveExample(t, "proxy", "claim: task", "claim: sub")
		Equal(t, startTask(t, site, clients[0], "ana", "one").read("salaries").text(), "The text of salaries")
		isRefused(t, startTask(t, site, clients[0], "ana", "another").send())
	})
}

// startTask connects with no token, so the client must find the issuer from the 401.
func startTask(t *testing.T, site *mcpSite, client mcpClient, user, task string) *mcpAgent {
	t.Helper()
	name := fmt.Sprintf("%s.%s-%s-%s-%s-%s", user, task, site.frontEnd, client.library, client.revision, client.form)
	agent := &mcpAgent{t: t, mcpSite: site, mcpClient: client, name: name, connection: rand.Text()}
	agent.connect()
	return agent
}

// A refusal is the same whatever its reason.
var mcpRefusal = regexp.MustCompile(`^(MCP error 403: )?This request is not permitted\. [A-Za-z ,.]+ Decision id: [0-9a-f]{32}$`)

func isRefused(t *testing.T, result mcpResult) {
	t.Helper()
	if !mcpRefusal.MatchString(result.text()) || !result.IsError && result.Code != 403.0 {
		t.Errorf("not refused: %+v", result)
	}
}

func (a *mcpAgent) read(id string) mcpResult { return a.call("read_doc", "id", id) }
func (a *mcpAgent) send() mcpResult          { return a.call("send_mail", "to", "eve", "text", "hello") }

func (a *mcpAgent) readResource(id string) mcpResult {
	return a.do("resources/read", map[string]any{"uri": "docs://" + id})
}

func onlyItsOwn(t *testing.T, site *mcpSite, client mcpClient) {
	ben := startTask(t, site, client, "ben", "own")
	if site.seesAnswers() {
		list := ben.do("tools/list", nil)
		Equal(t, fmt.Sprint(list.Tools, list.Message), "[{read_doc}]")
		Equal(t, list.CacheScope, "private")
	}
	refusal := ben.read("handbook")
	isRefused(t, refusal)
	Equal(t, refusal.IsError, true) // a result, which the model sees
	isRefused(t, ben.read("no-such-document"))
	isRefused(t, ben.send())
	isRefused(t, ben.call("no_such_tool"))
	isRefused(t, ben.readResource("handbook"))
	isRefused(t, ben.do("prompts/get", toolParams("summarize", "", "id", "handbook")))
	malformed := ben.call("read_doc", "id", "minutes", "other", "handbook")
	Contains(t, malformed.text(), "Correct it", "params.arguments.other")

	Equal(t, ben.read("minutes").text(), "The text of minutes")
	Equal(t, ben.readResource("minutes").text(), "The text of minutes")
	contentTypes := strings.Join(ben.do("close", nil).ContentTypes, " ")
	Equal(t, strings.Contains(contentTypes, "text/event-stream"), client.form == "stream")
}

func behindAWall(t *testing.T, site *mcpSite, client mcpClient) {
	ana := startTask(t, site, client, "ana", "wall")
	rivals := []string{"acme-plan", "globex-plan"}
	results := make([]mcpResult, len(rivals))
	twins := []*mcpAgent{ana, startTask(t, site, client, "ana", "wall")}
	together(len(rivals), func(i int) { results[i] = twins[i].read(rivals[i]) })
	if results[0].IsError {
		slices.Reverse(rivals)
		slices.Reverse(results)
	}
	Equal(t, results[0].text(), "The text of "+rivals[0])
	isRefused(t, results[1])

	ana.reconnect()
	isRefused(t, ana.read(rivals[1]))
	isRefused(t, ana.readResource(rivals[1]))
	Equal(t, ana.send().text(), "Sent to eve")
}

func afterASecret(t *testing.T, site *mcpSite, client mcpClient) {
	ana := startTask(t, site, client, "ana", "secret")
	Equal(t, ana.send().text(), "Sent to eve")
	twin := startTask(t, site, client, "ana", "secret") // Python's OAuth code sends one request at a time
	together(2, func(i int) {
		if i == 0 {
			Equal(t, ana.do("tools/call", toolParams("read_doc", ana.name, "id", "salaries")).text(), "The text of salaries")
			return
		}
		site.awaitGate(t, ana.name)
		isRefused(t, twin.send())
		site.openGate(t, ana.name)
	})
	ana.reconnect()
	isRefused(t, ana.send())

	next := startTask(t, site, client, "ana", "next")
	Equal(t, next.send().text(), "Sent to eve")
	Equal(t, next.readResource("salaries").text(), "The text of salaries")
	isRefused(t, next.send())
}

func withTheAnswer(t *testing.T, site *mcpSite, client mcpClient) {
	ana := startTask(t, site, client, "ana", "answer")
	memo := "memo-" + strings.TrimPrefix(ana.name, "ana.")
	Equal(t, site.admin("POST /v1/relationships", fmt.Sprintf(`{"add": [{"from": "user:ana", "label": "owns", "to": %q},
		{"from": %[1]q, "label": "for", "to": "client:acme"}, {"from": %[1]q, "label": "classified", "to": "level:confidential"}]}`,
		"doc:"+memo)).Status, http.StatusOK)
	Equal(t, ana.read(memo).text(), "The text of "+memo)
	Equal(t, ana.call("delete_doc", "id", memo).text(), "Deleted "+memo)
	isRefused(t, ana.read(memo))
	isRefused(t, ana.send())
	isRefused(t, ana.read("globex-plan"))

	list := ana.call("list_docs")
	const visible = `{"documents":[{"id":"acme-plan"},{"id":"handbook"},{"id":"salaries"}]}`
	Equal(t, string(list.StructuredContent), visible)
	Equal(t, list.text(), visible)
}

func otherDoors(t *testing.T, site *mcpSite) {
	const ping = `{"jsonrpc": "2.0", "id": 1, "method": "ping"}`
	document := strings.Replace(site.url, "/mcp", "/.well-known/oauth-protected-resource/mcp", 1)
	challenge := `resource_metadata="` + document + `", scope="documents"`
	Equal(t, Must(harness.Call(http.MethodPost, site.url, ping))(t).Header.Get("WWW-Authenticate"), "Bearer "+challenge)
	for _, token := range []string{taskToken(site.issuer, "ana.1", "https://other.example.com"), taskToken(site.issuer, "ana", site.url)} {
		reply := Must(harness.Call(http.MethodPost, site.url, ping, "Authorization", "Bearer "+token))(t)
		Equal(t, reply.Header.Get("WWW-Authenticate"), `Bearer error="invalid_token", `+challenge)
	}
	Equal(t, Must(harness.Call(http.MethodGet, document, ""))(t).Body, `{"resource":"`+site.url+`","authorization_servers":["`+site.issuer+
		`"],"scopes_supported":["documents"],"bearer_methods_supported":["header"]}`)

	ben := startSession(t, site, "ben.by-hand", "stream")
	if site.seesAnswers() {
		Lacks(t, ben.send(http.MethodPost, `{"jsonrpc": "2.0", "id": 1, "method": "tools/list"}`).Body, "send_mail", "id: ")
	}
	resumed := ben.send(http.MethodGet, "", "Last-Event-Id", "0")
	Equal(t, resumed.Status, http.StatusMethodNotAllowed)
	Equal(t, resumed.Header.Get("Allow"), "POST, DELETE")

	read := ben.toolCall(toolParams("read_doc", "", "id", "minutes"))
	Contains(t, ben.send(http.MethodPost, read).Body, "The text of minutes")
	for _, reply := range []harness.Reply{
		ben.send(http.MethodPost, "["+read+"]"),
		ben.send(http.MethodPost, strings.Replace(read, `"id": 7,`, "", 1)),
		ben.send(http.MethodPost, strings.Replace(read, `"method"`, `"method": "ping", "method"`, 1)),
		ben.send(http.MethodPost, read, "Mcp-Name", "send_mail"),
	} {
		Equal(t, reply.Status, http.StatusBadRequest)
		Contains(t, reply.Body, `"error":{"code":-32`)
	}
	Contains(t, ben.send(http.MethodPost, strings.Replace(read, `"minutes"`, `"minutes", "id": "salaries"`, 1)).Body, "malformed")
	for _, key := range []string{`"task": {}`, `"requestState": "a"`, `"inputResponses": {}`} {
		Contains(t, ben.send(http.MethodPost, strings.Replace(read, `"name"`, key+`, "name"`, 1)).Body, "malformed")
	}
	for method, params := range map[string]string{
		"prompts/list":             `{}`,
		"resources/list":           `{}`,
		"resources/templates/list": `{}`,
		"resources/subscribe":      `{"uri": "docs://salaries"}`,
		"subscriptions/listen":     `{"notifications": {"resourceSubscriptions": ["docs://salaries"]}}`,
		"completion/complete":      `{"ref": {"type": "ref/resource", "uri": "docs://{id}"}, "argument": {"name": "id", "value": ""}}`,
		"tasks/get":                `{"taskId": "1"}`,
		"tasks/result":             `{"taskId": "1"}`,
	} {
		reply := ben.send(http.MethodPost, fmt.Sprintf(`{"jsonrpc": "2.0", "id": 1, "method": %q, "params": %s}`, method, params))
		Contains(t, reply.Body, `"id":1,"error":{"code":403,`)
	}
	Equal(t, Must(harness.Call(http.MethodPost, site.url+"/", read, ben.headers...))(t).Status, http.StatusForbidden)
	Equal(t, ben.send(http.MethodDelete, "").Status, http.StatusOK)
}
