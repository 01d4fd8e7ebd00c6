// Tells ThreadSanitizer how Debian's gRPC orders its threads. Only the tsan build links this file.
//
// The system's libraries are not instrumented, so the sanitizer cannot see their futexes and
// atomics, and would report every object that gRPC passes from one thread to another. The functions
// below take the place of the libraries' own: each states the happens-before edge that the original
// guarantees, and calls it. No report about our own code is suppressed.
#include <absl/synchronization/mutex.h>
#include <dlfcn.h>
#include <grpc/grpc.h>
#include <grpcpp/server.h>
#include <grpcpp/support/server_callback.h>

#include <cstdio>
#include <cstdlib>

// The sanitizer's header would make linting depend on its runtime's package.
extern "C" void __tsan_acquire(void* address);
extern "C" void __tsan_release(void* address);
extern "C" void __tsan_ignore_thread_begin();
extern "C" void __tsan_ignore_thread_end();

namespace {

template <typename Function>
Function* Original(const char* symbol) {
  void* const address = dlsym(RTLD_NEXT, symbol);
  if (address == nullptr) {
    std::fprintf(stderr, "no library defines %s\n", symbol);
    std::abort();
  }
  return reinterpret_cast<Function*>(address);
}

char ended_calls;  // Only its address is used.

}  // namespace

// The first report ends the process with a failure, and so fails the test.
extern "C" const char* __tsan_default_options() { return "halt_on_error=1"; }

// The sanitizer sees a library's calls of memcpy, free and the like, but not the atomics that order
// them. called_from_lib skips only calls made directly by the library, and not our callbacks.
extern "C" const char* __tsan_default_suppressions() {
  return "called_from_lib:libgrpc.so\n"
         "called_from_lib:libgrpc++.so\n"
         "called_from_lib:libgpr.so\n"
         // gRPC shares its errors between threads, and builds and reads them with these.
         "called_from_lib:libabsl_cord.so\n"
         "called_from_lib:libabsl_cord_internal.so\n"
         "called_from_lib:libabsl_status.so\n"
         "called_from_lib:libabsl_strings.so\n"
         "called_from_lib:libabsl_time.so\n"
         // Spinlocks guard the pool of random numbers and the graph of the deadlock detector.
         "called_from_lib:libabsl_random_internal_pool_urbg.so\n"
         "called_from_lib:libabsl_graphcycles_internal.so\n"
         // This inline function of gRPC copies an error's text, which any of its threads may write.
         "race:grpc::internal::CallOpClientRecvStatus::FinishOp\n";
}

// The start of an operation happens before a completion queue delivers its tag. The callback API
// runs its reactions from such a queue too, after the queue has returned.
//
// gRPC does its own work inside the next three functions, so accesses there are ignored. It does
// some through libstdc++ and through our instances of templates, which no rule above covers.

grpc_call_error grpc_call_start_batch(grpc_call* call, const grpc_op* ops, size_t nops, void* tag,
                                      void* reserved) {
  static const auto original = Original<decltype(grpc_call_start_batch)>(__func__);
  if (tag != nullptr) __tsan_release(tag);
  __tsan_ignore_thread_begin();
  const grpc_call_error error = original(call, ops, nops, tag, reserved);
  __tsan_ignore_thread_end();
  return error;
}

grpc_event grpc_completion_queue_next(grpc_completion_queue* cq, gpr_timespec deadline,
                                      void* reserved) {
  static const auto original = Original<decltype(grpc_completion_queue_next)>(__func__);
  __tsan_ignore_thread_begin();
  const grpc_event event = original(cq, deadline, reserved);
  __tsan_ignore_thread_end();
  if (event.type == GRPC_OP_COMPLETE && event.tag != nullptr) __tsan_acquire(event.tag);
  return event;
}

// This is grpc_core::ExecCtx::Flush, which no installed header declares.
bool FlushExecCtx(void* exec_ctx) asm("_ZN9grpc_core7ExecCtx5FlushEv");
bool FlushExecCtx(void* exec_ctx) {
  static const auto original = Original<bool(void*)>("_ZN9grpc_core7ExecCtx5FlushEv");
  __tsan_ignore_thread_begin();
  const bool did_work = original(exec_ctx);
  __tsan_ignore_thread_end();
  return did_work;
}

// Every reaction of a call happens before its OnDone. The library may be the one that drops the
// last reference to the call, and then the sanitizer has not seen that count fall to zero.
void grpc::internal::ServerCallbackCall::ScheduleOnDone(bool inline_ondone) {
  static const auto original = Original<void(ServerCallbackCall*, bool)>(
      "_ZN4grpc8internal18ServerCallbackCall14ScheduleOnDoneEb");
  __tsan_acquire(&callbacks_outstanding_);
  original(this, inline_ondone);
}

// A call is released after its OnDone, and a server's Wait returns only once all calls have ended.

void grpc_call_unref(grpc_call* call) {
  static const auto original = Original<decltype(grpc_call_unref)>(__func__);
  __tsan_release(&ended_calls);
  original(call);
}

void grpc::Server::Wait() {
  static const auto original = Original<void(Server*)>("_ZN4grpc6Server4WaitEv");
  original(this);
  __tsan_acquire(&ended_calls);
}

// gRPC's own mutexes and condition variables are Abseil's.

ABSL_NO_THREAD_SAFETY_ANALYSIS void absl::Mutex::Lock() {
  static const auto original = Original<void(Mutex*)>("_ZN4absl7debian35Mutex4LockEv");
  original(this);
  __tsan_acquire(this);
}

ABSL_NO_THREAD_SAFETY_ANALYSIS bool absl::Mutex::TryLock() {
  static const auto original = Original<bool(Mutex*)>("_ZN4absl7debian35Mutex7TryLockEv");
  const bool is_locked = original(this);
  if (is_locked) __tsan_acquire(this);
  return is_locked;
}

ABSL_NO_THREAD_SAFETY_ANALYSIS void absl::Mutex::Unlock() {
  static const auto original = Original<void(Mutex*)>("_ZN4absl7debian35Mutex6UnlockEv");
  __tsan_release(this);
  original(this);
}

void absl::CondVar::Wait(Mutex* mu) {
  static const auto original =
      Original<void(CondVar*, Mutex*)>("_ZN4absl7debian37CondVar4WaitEPNS0_5MutexE");
  __tsan_release(mu);
  original(this, mu);
  __tsan_acquire(mu);
}

bool absl::CondVar::WaitWithDeadline(Mutex* mu, Time deadline) {
  static const auto original = Original<bool(CondVar*, Mutex*, Time)>(
      "_ZN4absl7debian37CondVar16WaitWithDeadlineEPNS0_5MutexENS0_4TimeE");
  __tsan_release(mu);
  const bool has_timed_out = original(this, mu, deadline);
  __tsan_acquire(mu);
  return has_timed_out;
}
