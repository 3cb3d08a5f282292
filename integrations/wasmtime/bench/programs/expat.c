// Parses an XML catalogue with Expat, whole and in small pieces.
#include "workload.h"
#include <expat.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { SIZE = 256 << 10, ROOM_FOR_AN_ENTRY = 1024 };

static uint64_t elements, attributes, text_bytes;

static void on_element(void *context, const char *name, const char **pairs) {
    elements = mix(elements, name[0]);
    for (; *pairs; pairs += 2) attributes = mix(attributes, pairs[1][0]);
}

static void on_text(void *context, const char *text, int size) { text_bytes += size; }

static char *append(char *out, const char *text) { return stpcpy(out, text); }

static char *append_words(char *out, uint32_t count) {
    while (count--) {
        out += write_word(out);
        *out++ = ' ';
    }
    return out;
}

static size_t write_catalogue(char *start) {
    char *out = append(start, "<?xml version='1.0'?>\n<catalogue xmlns:m='urn:meta'>\n");
    while (out < start + SIZE - ROOM_FOR_AN_ENTRY) {
        out = append_words(append(out, " <entry kind='"), 1);
        out = append_words(append(out, "' m:tags='"), 1 + random_below(4));
        out = append_words(append(out, "'>\n  <title>"), 1 + random_below(5));
        out = append_words(append(out, "&amp; caf\xc3\xa9</title>\n  <body>"), random_below(30));
        out = append(out, "</body><!-- seen --><m:flag on='&#49;'/>\n </entry>\n");
    }
    return append(out, "</catalogue>") - start;
}

int main(void) {
    char *xml = malloc(SIZE);
    size_t size = write_catalogue(xml);
    for (size_t piece = SIZE; piece >= 512; piece /= 8) {
        XML_Parser parser = XML_ParserCreateNS(NULL, ' ');
        // The default salt comes from the clock.
        XML_SetHashSalt(parser, 1);
        XML_SetStartElementHandler(parser, on_element);
        XML_SetCharacterDataHandler(parser, on_text);
        for (size_t at = 0; at < size; at += piece) {
            int last = size - at <= piece;
            REQUIRE(XML_Parse(parser, xml + at, last ? size - at : piece, last) == XML_STATUS_OK);
        }
        XML_ParserFree(parser);
        printf("elements %llx, attributes %llx, text %llu\n", elements, attributes, text_bytes);
    }
}
