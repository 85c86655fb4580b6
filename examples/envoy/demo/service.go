package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync"
)

type document struct {
	ID    int    `json:"id"`
	Title string `json:"title"`
}

func echoService() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, "the backend served %s\n", r.Header.Get("X-Rppm-Subject"))
	})
}

// documentService checks nothing, uses a deleted id again, and refuses its first payment.
func documentService() http.Handler {
	var (
		mutex     sync.Mutex
		documents = []document{}
		payments  int
	)
	mux := http.NewServeMux()
	handle := func(pattern string, answer func(r *http.Request, at int) (status int, body any)) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			mutex.Lock()
			defer mutex.Unlock()
			status, body := answer(r, slices.IndexFunc(documents, func(d document) bool { return strconv.Itoa(d.ID) == r.PathValue("id") }))
			w.Header().Set("Content-Type", "application/json")
			w.WriteHeader(status)
			_ = json.NewEncoder(w).Encode(body) // a client that has gone needs no answer
		})
	}
	handle("GET /documents", func(*http.Request, int) (int, any) { return http.StatusOK, documents })
	handle("POST /documents", func(r *http.Request, _ int) (int, any) {
		var d document
		if err := json.NewDecoder(r.Body).Decode(&d); err != nil {
			return http.StatusBadRequest, err.Error()
		}
		d.ID = 1
		if len(documents) > 0 {
			d.ID += documents[len(documents)-1].ID
		}
		documents = append(documents, d)
		return http.StatusCreated, d
	})
	handle("/documents/{id}", func(r *http.Request, at int) (int, any) {
		if at < 0 {
			return http.StatusNotFound, "no such document"
		}
		d := documents[at]
		if r.Method == http.MethodDelete {
			documents = slices.Delete(documents, at, at+1)
		}
		return http.StatusOK, d
	})
	handle("POST /invoices/{id}/{step}", func(*http.Request, int) (int, any) { return http.StatusCreated, "done" })
	handle("POST /invoices/{id}/payments", func(*http.Request, int) (int, any) {
		payments++
		if payments == 1 {
			return http.StatusUnprocessableEntity, "the account lacks the funds; nothing was paid"
		}
		return http.StatusCreated, "paid"
	})
	return mux
}
