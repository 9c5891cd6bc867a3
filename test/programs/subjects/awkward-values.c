/* C values that are easy to convert with a loss: bytes that are not text, arrays with no length, wide numbers. */
#include <complex.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <wchar.h>

struct text {
  int length;
  char letters[];
} *text;
struct message {
  int count;
  int items[0];
} *message;

char digest[4] = {'\x80', '\x81'}, other_digest[4] = {'\x90', '\x91'};
char id[4] = {7, 0, 1, 1}, other_id[4] = {7, 0, 2, 2};
struct peer {
  short port;
  char name[6];
} peer = {0x102, "ab"};
const char *latin = "caf\xe9", *no_text;
unsigned char *buffer = (unsigned char *)id;
wchar_t wide[3] = L"é";

long double half = 0.5L, tenth = 0.1L, huge = 1e4000L;
__float128 above_one = 1 + (__float128)0x1p-100;
struct reading {
  int sensor;
  long double value;
} reading = {4, 0.1L};
double minus_zero = -0.0;
float complex turn = 1.5f - 2.0f * I;
union {
  unsigned char byte;
  bool flag;
} odd = {2};
enum access { READ = 1, WRITE = 2 } both = READ | WRITE;
struct {
  unsigned low : 4, high : 4;
} nibbles = {1, 2};
struct {
  unsigned __int128 many : 100;
  unsigned __int128 top : 28;
} wide_bits = {(unsigned __int128)1 << 99, 5};
struct {
  unsigned __int128 all : 64;
} full_bits = {-1UL};
struct __attribute__((packed)) {
  unsigned skip : 3;
  long straddling : 64;
} packed = {1, -2};
char lanes __attribute__((vector_size(4))) = {1, 0, -2, 3};
struct __attribute__((scalar_storage_order("big-endian"))) {
  unsigned short port;
  float load;
  int pair[2];
} header = {80, 1.5f, {1, 2}};
volatile struct {
  int level;
  const union {
    char mark;
  };
} nameless = {1, {2}};
struct nothing {
} nothing, nothings[2];
struct hidden *handle = (struct hidden *)id;

void ready(void) { getpid(); }

int main(void) {
  text = malloc(32);
  text->length = 5;
  strcpy(text->letters, "hello");
  message = malloc(32);
  message->count = 2;
  message->items[0] = 4;
  message->items[1] = 5;
  ready();
  id[2] = 9;
  id[3] = 8;
  digest[0] = '\x82';
  peer.name[4] = 'z';
  tenth += 0x1p-66L;
  nibbles.low = 3;
  nibbles.high = 7;
  ready();
}
