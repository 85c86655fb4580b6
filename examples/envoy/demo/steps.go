package main

import "net/http"

type example struct {
	folder, title string
	files         []string // that its configuration names
	service       func() http.Handler
	steps         []step
	toTry         string
}

var examples = []example{
	{"envoy", "walls and duties, through ext_authz", []string{"relationships.csv", "checks.rego", "limits.json"}, echoService, wallsAndDuties, "/files/south-plan"},
	{"answers", "following the backend's answer, through ext_proc", []string{"relationships.csv"}, documentService, documentsAndPayments, "/documents"},
}

type step struct {
	story, user, request, body string
	want                       int
	sees                       string // the answer's body, where that is the point
}

var wallsAndDuties = []step{
	{"Ana, a consultant, reads a file of North Bank's.", "ana", "GET /files/north-plan", "", http.StatusOK, ""},
	{"South Bank competes with North Bank, so a wall now stands.", "ana", "GET /files/south-plan", "", http.StatusForbidden, ""},
	{"An airline competes with neither.", "ana", "GET /files/east-plan", "", http.StatusOK, ""},
	{"Ben, a clerk, submits an invoice.", "ben", "POST /invoices/7/submit", `{"amount": 900}`, http.StatusOK, ""},
	{"He may not approve what he submitted.", "ben", "POST /invoices/7/approve", "", http.StatusForbidden, ""},
	{"Cho, another clerk, may.", "cho", "POST /invoices/7/approve", "", http.StatusOK, ""},
	{"Rego stops an amount over the limit.", "ben", "POST /invoices/8/submit", `{"amount": 50000}`, http.StatusForbidden, ""},
	{"Without a token, nothing passes.", "", "GET /files/north-plan", "", http.StatusUnauthorized, ""},
}

var documentsAndPayments = []step{
	{"Ana creates a document, in a service that knows nothing of owners.", "ana", "POST /documents", `{"title": "plan"}`, http.StatusCreated, ""},
	{"The sidecar took its id from the answer, so she can read it.", "ana", "GET /documents/1", "", http.StatusOK, ""},
	{"Ben creates another.", "ben", "POST /documents", `{"title": "memo"}`, http.StatusCreated, ""},
	{"The service lists both, and Ana sees only hers.", "ana", "GET /documents", "", http.StatusOK, `[{"id":1,"title":"plan"}]`},
	{"Ben shares his. The sidecar answers this by itself.", "ben", "PUT /documents/2/viewers/ana", "", http.StatusNoContent, ""},
	{"Now she sees both.", "ana", "GET /documents", "", http.StatusOK, `[{"id":1,"title":"plan"},{"id":2,"title":"memo"}]`},
	{"Ben deletes it.", "ben", "DELETE /documents/2", "", http.StatusOK, ""},
	{"The service gives its id to Cho's new document.", "cho", "POST /documents", `{"title": "diary"}`, http.StatusCreated, `{"id":2,"title":"diary"}`},
	{"Ana's access went with the old one.", "ana", "GET /documents/2", "", http.StatusForbidden, ""},
	{"Ben submits an invoice.", "ben", "POST /invoices/7/submissions", "", http.StatusCreated, ""},
	{"Cho approves it.", "cho", "POST /invoices/7/approvals", "", http.StatusCreated, ""},
	{"Dee pays it, and the service refuses.", "dee", "POST /invoices/7/payments", "", http.StatusUnprocessableEntity, ""},
	{"That permit was withdrawn, so she can try again.", "dee", "POST /invoices/7/payments", "", http.StatusCreated, ""},
	{"But it is paid only once.", "dee", "POST /invoices/7/payments", "", http.StatusForbidden, ""},
}
