package api

import (
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// A query reads the parameters of a request, and keeps an error for the end.
type query struct {
	request *http.Request
	values  url.Values
	err     error
}

func parseQuery(r *http.Request) query {
	q := query{request: r}
	if r.URL.RawQuery == "" {
		return q
	}
	var err error
	if q.values, err = url.ParseQuery(r.URL.RawQuery); err != nil {
		q.err = refuse(http.StatusBadRequest, "the query is malformed: %v", err)
	}
	return q
}

// has also refuses what another parser could read differently, or what would be dropped in silence.
func (q *query) has(name string) bool {
	for key, values := range q.values {
		switch {
		case !strings.EqualFold(key, name):
		case key != name:
			q.err = refuse(http.StatusBadRequest, "write the parameter %q in lower case", key)
		case slices.ContainsFunc(values, func(value string) bool { return value != values[0] }):
			q.err = refuse(http.StatusBadRequest, "%s is given with different values; give it once", name)
		}
	}
	return q.values.Has(name)
}

func (q *query) flag(name string, fallback bool) bool {
	if !q.has(name) {
		return fallback
	}
	value, err := strconv.ParseBool(q.values.Get(name))
	if err != nil {
		q.err = refuse(http.StatusBadRequest, "%s must be true or false, not %.40q", name, q.values.Get(name))
	}
	return value
}

func (q *query) number(name string, fallback uint64) uint64 {
	if !q.has(name) {
		return fallback
	}
	return q.parseNumber(name, q.values.Get(name))
}

func (q *query) pathNumber(name string) uint64 {
	return q.parseNumber(name, q.request.PathValue(name))
}

func (q *query) parseNumber(name, text string) uint64 {
	value, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		q.err = refuse(http.StatusBadRequest, "%s must be a whole number from 0 to 2^64-1, not %.40q", name, text)
	}
	return value
}
